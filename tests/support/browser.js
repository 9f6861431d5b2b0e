import { chromium } from "playwright-core";

export function launchBrowser() {
  const executablePath = Deno.env.get("PATH").split(":").map((folder) => `${folder}/chromium`).find(
    (path) => {
      try {
        return Deno.statSync(path).isFile;
      } catch {
        return false;
      }
    },
  );
  // Every name but loopback's fails to resolve, so the browser itself reaches nothing.
  return chromium.launch({
    executablePath,
    args: ["--no-sandbox", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
  });
}

/** Starts `libos serve` in a world, and returns its first line with a way to call it. */
export async function serve(w, ...flags) {
  const child = w.spawn(["serve", "--port", "0", ...flags], { stderr: "null" });
  const reader = child.stdout.pipeThrough(new TextDecoderStream()).getReader();
  const { url, token } = JSON.parse((await reader.read()).value);
  const api = (path, body, headers) =>
    fetch(`${url}/api${path}`, {
      ...body !== undefined &&
        { method: "POST", body: typeof body === "string" ? body : JSON.stringify(body) },
      headers: { authorization: `Bearer ${token}`, ...headers },
    });
  return { url, token, api, json: async (...args) => (await api(...args)).json() };
}
