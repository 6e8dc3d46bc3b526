// Every request that the dashboard makes. Paths are relative, so it works under any prefix.

const KEY_NAME = "driftrec-admin-key";

/** The admin key, which lasts as long as the tab. */
export const session = {
  get key() {
    return sessionStorage.getItem(KEY_NAME) ?? "";
  },
  setKey(key) {
    sessionStorage.setItem(KEY_NAME, key);
    this.onChange();
  },
  onChange() {},
};

export class ApiError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export const api = {
  keyRequirement: () => get("dashboard/door.json"),
  checkKey: (key) => request("GET", "v1/admin/jobs", { key }),

  stats: () => get("v1/admin/stats"),
  activity: () => get("v1/admin/activity"),
  factors: (source) => get("v1/admin/factors", { source }),
  models: () => get("v1/admin/models"),
  activate: (version) => request("POST", path`v1/admin/models/${version}/activate`),
  retrain: () => request("POST", "v1/admin/retrain"),
  jobs: () => get("v1/admin/jobs"),
  job: (id) => get(path`v1/admin/jobs/${id}`),

  eventTypes: () => get("v1/admin/event-types"),
  setValue: (type, value) =>
    request("PUT", path`v1/admin/event-types/${type}`, { body: { value } }),
  outcomes: (query) => get("v1/admin/outcomes", query),
  experiments: () => get("v1/admin/experiments"),
  startExperiment: (name, variants) =>
    request("PUT", path`v1/admin/experiments/${name}`, {
      json: `{"variants":${ordered(variants)}}`,
    }),
  endExperiment: (name) => request("DELETE", path`v1/admin/experiments/${name}`),

  users: (query) => get("v1/users", query),
  user: (id) => get(path`v1/users/${id}`),
  history: (id, query) => get(path`v1/users/${id}/ratings`, query),
  trajectory: (id, source) => get(path`v1/users/${id}/trajectory`, { source }),
  recommendations: (id, query) => get(path`v1/users/${id}/recommendations`, query),
  record: (event) => request("POST", "v1/ratings", { body: event }),
  erase: (userId, itemId) => request("DELETE", path`v1/users/${userId}/ratings/${itemId}`),

  items: (query) => get("v1/items", query),
  item: (id) => get(path`v1/items/${id}`),
  similar: (id, query) => get(path`v1/items/${id}/similar`, query),
  changeItem: (id, fields) => request("PATCH", path`v1/items/${id}`, { body: fields }),
};

/** The answer, or null if there is no such thing. */
export async function orNull(answer) {
  try {
    return await answer;
  } catch (error) {
    if (error.status === 404) return null;
    throw error;
  }
}

function path(texts, ...ids) {
  return String.raw(texts, ...ids.map(encodeURIComponent));
}

/** Pairs as a JSON object. A JavaScript object would move a key such as "2" to the front. */
function ordered(pairs) {
  return `{${pairs.map((pair) => pair.map((part) => JSON.stringify(part)).join(":"))}}`;
}

function get(url, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  return request("GET", given.length ? `${url}?${new URLSearchParams(given)}` : url);
}

async function request(method, url, { body, json = JSON.stringify(body), key = session.key } = {}) {
  const headers = { "Content-Type": "application/json", "X-API-Key": asHeader(key) };
  const response = await fetch(url, { method, headers, body: json }).catch(() => {
    throw new ApiError("The service does not answer. Is it still running?");
  });
  if (response.ok) return response.status === 204 ? null : response.json();

  if (response.status === 401 && key && key === session.key) session.setKey("");
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(problem.detail ?? `The service answered ${response.status}.`, response.status);
}

/** A header holds bytes, one to a character. */
function asHeader(text) {
  return String.fromCharCode(...new TextEncoder().encode(text));
}
