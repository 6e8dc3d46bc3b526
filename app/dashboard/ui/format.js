// Numbers and times as people read them. Times are in UTC, as in the API.

export const HOUR_S = 3600;
export const DAY_S = 24 * HOUR_S;

const NONE = "–";
const UNITS_S = {
  year: 365.25 * DAY_S,
  month: 30.44 * DAY_S,
  week: 7 * DAY_S,
  day: DAY_S,
  hour: HOUR_S,
  minute: 60,
  second: 1,
};

function numbers(options) {
  const { format } = new Intl.NumberFormat("en", { signDisplay: "negative", ...options });
  return (value) => (value == null ? NONE : format(value).replace("-", "−"));
}

function times(options) {
  const { format } = new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...options });
  return (time) => format(typeof time === "number" ? 1000 * time : new Date(time));
}

export const count = numbers({ maximumFractionDigits: 0 });
export const figure = numbers({ minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
export const plain = numbers({ maximumSignificantDigits: 6 });
export const rating = numbers({ minimumFractionDigits: 1, maximumFractionDigits: 1 });
export const score = numbers({ minimumFractionDigits: 2, maximumFractionDigits: 2 });
export const percent = numbers({ style: "percent" });
export const rate = numbers({ style: "percent", minimumFractionDigits: 1 });
export const signed = numbers({
  signDisplay: "exceptZero",
  minimumFractionDigits: 2,
  maximumFractionDigits: 2,
});
/** A difference of two shares, in percentage points. */
export const points = (value) => signed(value == null ? null : 100 * value);

// These take Unix seconds or ISO 8601.
export const year = times({ year: "numeric" });
export const month = times({ month: "short", year: "numeric" });
export const day = times({ day: "numeric", month: "short" });
export const date = times({ dateStyle: "medium" });
export const clock = times({ timeStyle: "short" });
export const moment = (time) => `${date(time)}, ${clock(time)} UTC`;

export const seconds = (iso) => Date.parse(iso) / 1000;
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** In the largest unit of which it holds about two: "3 weeks". */
export function duration(lengthS) {
  const [unit, unitS] = Object.entries(UNITS_S).find(
    ([name, size]) => lengthS >= 1.5 * size || lengthS === size || name === "second",
  );
  return lengthS < 1 ? "under a second" : counted(Math.round(lengthS / unitS), unit);
}
