// Ratings on a scale that is learned from the log, so may be anything.

/** A 90% interval reaches this many standard deviations to either side. */
export const Z_90 = 1.645;

const CHOICES = 5;

/** The 90% interval of a list entry's predicted rating, within the scale. */
export function interval({ rating, sd }, scale) {
  return {
    value: rating,
    low: Math.max(rating - Z_90 * sd, scale.low),
    high: Math.min(rating + Z_90 * sd, scale.high),
  };
}

/** The whole numbers of a short scale such as 0.5 to 5, else five ratings from end to end. */
export function ratingChoices({ low, high }) {
  const [first, last] = [Math.ceil(low), Math.floor(high)];
  const wholeCount = last - first + 1;
  if (wholeCount >= 2 && wholeCount <= CHOICES + 1) {
    return Array.from({ length: wholeCount }, (_, n) => first + n);
  }
  const round = wholeCount > CHOICES ? Math.round : (value) => Number(value.toPrecision(3));
  const between = [1, 2, 3].map((n) => round(low + ((high - low) * n) / (CHOICES - 1)));
  return [...new Set([low, ...between, high])];
}
