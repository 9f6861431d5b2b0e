import { auth, extractWWWAuthenticateParams } from "@modelcontextprotocol/client";
import { HostError, messageOf } from "../../runtime/errors.ts";
import { processEnv } from "../kit/places.ts";
import { fetchWith } from "../rpc/client.ts";
import { oauthProvider, readLogin } from "./oauth.ts";
import { type Expanded, loginFile } from "./servers.ts";

const WAIT_MS = 5 * 60_000;

/** Has the person authorize libos at a server, and stores the tokens. `open` shows them the address. */
export async function logIn(
  server: Expanded,
  stateFolder: string,
  open: (url: URL) => void | Promise<void>,
): Promise<void> {
  const serverUrl = new URL(server.url!);
  const state = crypto.randomUUID();
  const fetchFn = (url: string | URL, init?: RequestInit): Promise<Response> =>
    fetchWith(processEnv, url, init);
  const returned = Promise.withResolvers<URLSearchParams>();
  const callback = Deno.serve({
    hostname: "127.0.0.1",
    port: server.oauth?.callbackPort ?? 0,
    onListen() {},
  }, (request) => {
    const { searchParams } = new URL(request.url);
    if (searchParams.get("state") !== state) {
      return new Response("This is not the login that libos began.", { status: 400 });
    }
    returned.resolve(searchParams);
    return new Response("libos has your answer. You can close this page.");
  });
  const timer = setTimeout(
    () => returned.resolve(new URLSearchParams({ error: "nobody came back from the browser" })),
    WAIT_MS,
  );
  try {
    // The server's refusal says where its metadata is, and which scope it wants.
    const headers = {
      ...server.headers,
      "content-type": "application/json",
      accept: "application/json, text/event-stream",
    };
    const refusal = await fetchFn(serverUrl, {
      method: "POST",
      headers,
      body: JSON.stringify({ jsonrpc: "2.0", id: 0, method: "tools/list" }),
    });
    await refusal.body?.cancel();
    const { resourceMetadataUrl, scope } = extractWWWAuthenticateParams(refusal);
    const provider = oauthProvider(loginFile(stateFolder, serverUrl.href), server, {
      redirectUrl: `http://127.0.0.1:${callback.addr.port}/callback`,
      state,
      open,
    });
    const options = {
      serverUrl,
      fetchFn,
      resourceMetadataUrl,
      scope: server.oauth?.scope ?? readLogin(loginFile(stateFolder, serverUrl.href))?.wanted ??
        scope,
    };
    if (await auth(provider, options) === "AUTHORIZED") return;
    const answer = await returned.promise;
    if (!answer.has("code")) {
      throw new Error(answer.get("error_description") ?? answer.get("error") ?? "it sent no code");
    }
    await auth(provider, {
      ...options,
      authorizationCode: answer.get("code")!,
      iss: answer.get("iss") ?? undefined,
    });
  } catch (error) {
    throw new HostError("usage", `Cannot log in to ${serverUrl.origin}: ${messageOf(error)}.`);
  } finally {
    clearTimeout(timer);
    await callback.shutdown();
  }
}
