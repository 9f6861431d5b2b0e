import { useEffect, useLayoutEffect, useState } from "preact/hooks";

/** Takes the token out of the address, so that it is in no bookmark or history entry. */
export function token(given) {
  const inAddress = /[#?&]token=(\w+)/.exec(location.hash + location.search)?.[1];
  if (inAddress) history.replaceState(null, "", "/#/");
  if (given ?? inAddress) sessionStorage.setItem("token", given ?? inAddress);
  return sessionStorage.getItem("token");
}

async function request(path, init = {}) {
  const response = await fetch(`/api${path}`, {
    ...init,
    headers: { authorization: `Bearer ${token()}`, ...init.headers },
  });
  if (response.status === 401) {
    sessionStorage.removeItem("token");
    dispatchEvent(new Event("hashchange"));
  }
  if (!response.ok) throw new Error((await response.json()).error.message);
  return response;
}

export async function get(path) {
  return (await request(path)).json();
}

/** Sends a command, and says what came of it in the status line. */
export async function post(path, body = {}) {
  try {
    const init = {
      method: "POST",
      body: JSON.stringify(body),
      headers: { "idempotency-key": crypto.randomUUID() },
    };
    const result = await (await request(path, init)).json();
    if (result.message) announce(result.message);
    return result;
  } catch (error) {
    announce(error.message, true);
  } finally {
    changed();
  }
}

export function announce(text, bad = false) {
  dispatchEvent(new CustomEvent("announce", { detail: { text, bad } }));
}

/** Listens from the moment of drawing. A plain effect waits for a paint, and would miss events until then. */
export function useEvent(type, listener) {
  useLayoutEffect(() => {
    addEventListener(type, listener);
    return () => removeEventListener(type, listener);
  });
}

function changed() {
  dispatchEvent(new Event("changed"));
}

/** Follows the server's stream for as long as the page lives, and picks it up again when it breaks. */
export async function follow(onConnected) {
  while (token()) {
    try {
      const reader = (await request("/events")).body.getReader();
      onConnected(true);
      while (!(await reader.read()).done) changed();
    } catch {
      // It is tried again below.
    }
    onConnected(false);
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}

/** What a path answers. If `live`, it is asked again whenever something has changed. */
export function useGet(path, live = true) {
  const [state, setState] = useState({});
  useEffect(() => {
    let [gone, busy, again] = [false, false, false];
    const load = async () => {
      if (busy) return again = true;
      busy = true;
      const next = await get(path).then(
        (data) => ({ data }),
        (error) => ({ error: error.message }),
      );
      if (!gone) setState((old) => ({ ...old.path === path && { data: old.data }, path, ...next }));
      busy = false;
      if (again && !gone) (again = false, load());
    };
    load();
    if (live) addEventListener("changed", load);
    return () => (gone = true, removeEventListener("changed", load));
  }, [path]);
  return state.path === path ? state : {};
}
