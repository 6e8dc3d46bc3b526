// Addresses within the dashboard, such as `#/users/a%2Fb` and `#/items?q=harbour`.

export function href(section, id) {
  return id === undefined ? `#/${section}` : `#/${section}/${encodeURIComponent(id)}`;
}

export function currentPlace() {
  const [path, query] = location.hash.split("?");
  const [, section = "", ...id] = path.split("/");
  return { section, id: decoded(id.join("/")), search: new URLSearchParams(query).get("q") ?? "" };
}

/** Keeps a search in the address, so that going back finds it again. */
export function rememberSearch(q) {
  const query = q ? `?${new URLSearchParams({ q })}` : "";
  history.replaceState(null, "", href(currentPlace().section) + query);
}

/** An id typed into the address bar, such as `50%`, may not be encoded. */
function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
