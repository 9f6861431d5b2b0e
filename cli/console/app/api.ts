/** Talking to the server, and keeping what is shown up to date. */
import { useEffect, useLayoutEffect, useState } from "preact/hooks";

export interface Announcement {
  readonly text: string;
  readonly bad: boolean;
}

declare global {
  interface WindowEventMap {
    announce: CustomEvent<Announcement>;
  }
}

const RETRY_MS = 1000;

/** Takes the token out of the address, so that it is in no bookmark or history entry. */
export function token(given?: string): string | null {
  const inAddress = /[#?&]token=(\w+)/.exec(location.hash + location.search)?.[1];
  if (inAddress) history.replaceState(null, "", "/#/");
  const fresh = given ?? inAddress;
  if (fresh) sessionStorage.setItem("token", fresh);
  return sessionStorage.getItem("token");
}

async function request(path: string, init: RequestInit = {}): Promise<Response> {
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

/** Sends a command, and says what came of it in the status line. Gives nothing if it failed. */
export async function post<T = object>(path: string, body: object = {}): Promise<T | undefined> {
  try {
    const response = await request(path, {
      method: "POST",
      body: JSON.stringify(body),
      headers: { "idempotency-key": crypto.randomUUID() },
    });
    const result = await response.json();
    if (result.message) announce(result.message);
    return result;
  } catch (error) {
    announce((error as Error).message, { bad: true });
  } finally {
    changed();
  }
}

export function announce(text: string, { bad = false } = {}): void {
  dispatchEvent(new CustomEvent("announce", { detail: { text, bad } }));
}

/** Listens from the moment of drawing. A plain effect waits for a paint, and would miss events until then. */
export function useEvent<Type extends keyof WindowEventMap>(
  type: Type,
  listener: (event: WindowEventMap[Type]) => void,
): void {
  useLayoutEffect(() => {
    addEventListener(type, listener);
    return () => removeEventListener(type, listener);
  });
}

function changed(): void {
  dispatchEvent(new Event("changed"));
}

/** Follows the server's stream for as long as the page lives, and picks it up again when it breaks. */
export async function follow(onConnected: (connected: boolean) => void): Promise<void> {
  while (token()) {
    try {
      const reader = (await request("/events")).body!.getReader();
      onConnected(true);
      while (!(await reader.read()).done) changed();
    } catch {
      // It is tried again below.
    }
    onConnected(false);
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

export interface Loaded<T> {
  readonly data?: T;
  readonly error?: string;
}

/** What a path answers. If `live`, it is asked again whenever something has changed. */
export function useGet<T>(path: string, live = true): Loaded<T> {
  const [state, setState] = useState<Loaded<T> & { path?: string }>({});
  useEffect(() => {
    let isGone = false;
    let isBusy = false;
    let isStale = false;
    async function load(): Promise<void> {
      isStale = true;
      if (isBusy) return;
      isBusy = true;
      while (isStale && !isGone) {
        isStale = false;
        const next = await request(path).then((response) => response.json())
          .then((data: T) => ({ data }), (error: Error) => ({ error: error.message }));
        if (isGone) return;
        setState((old) => ({ data: old.path === path ? old.data : undefined, path, ...next }));
      }
      isBusy = false;
    }
    load();
    if (live) addEventListener("changed", load);
    return () => {
      isGone = true;
      removeEventListener("changed", load);
    };
  }, [path]);
  return state.path === path ? state : {};
}

/** Stops a form's own sending, and gives its fields. */
export function fieldsOf(event: SubmitEvent): Record<string, string> {
  event.preventDefault();
  return Object.fromEntries(new FormData(event.target as HTMLFormElement)) as Record<
    string,
    string
  >;
}
