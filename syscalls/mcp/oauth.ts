/** OAuth for an MCP server. Only the Host logs in; a run can use and refresh what that stored. */
import { randomUUID } from "node:crypto";
import { dirname } from "node:path";
import type {
  OAuthClientProvider,
  OAuthDiscoveryState,
  StoredOAuthClientInformation,
  StoredOAuthTokens,
} from "@modelcontextprotocol/client";
import type { McpServerConfig } from "./config.ts";

interface Login {
  redirectUrl?: string;
  client?: StoredOAuthClientInformation;
  tokens?: StoredOAuthTokens;
  discovery?: OAuthDiscoveryState;
  /** The scope that the server asked a run for. The next login asks the person for it. */
  wanted?: string;
}

/** A person at a browser. */
export interface Browser {
  readonly redirectUrl: string;
  readonly state: string;
  open(url: URL): void | Promise<void>;
}

export function readLogin(file: string): Login | undefined {
  try {
    return JSON.parse(Deno.readTextFileSync(file));
  } catch {
    return undefined;
  }
}

export function oauthProvider(
  file: string,
  { oauth = {} }: McpServerConfig,
  browser?: Browser,
): OAuthClientProvider {
  let login: Login = browser ? { redirectUrl: browser.redirectUrl } : readLogin(file) ?? {};
  let verifier = "";
  const save = (change: Login): void => {
    login = { ...login, ...change };
    // A login that has not come to its tokens must not replace one that has.
    if (!login.tokens) return;
    Deno.mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    const draft = `${file}.${randomUUID()}`;
    Deno.writeTextFileSync(draft, JSON.stringify(login), { mode: 0o600 });
    Deno.renameSync(draft, file);
  };
  const redirectUrl = login.redirectUrl ?? "http://127.0.0.1/callback";
  return {
    redirectUrl,
    clientMetadataUrl: oauth.clientMetadataUrl,
    clientMetadata: {
      client_name: "libos",
      redirect_uris: [redirectUrl],
      grant_types: ["authorization_code", "refresh_token"],
      response_types: ["code"],
      scope: oauth.scope,
    },
    state: () => browser?.state ?? "",
    clientInformation() {
      if (login.client || !oauth.clientId) return login.client;
      // The config's client is for whichever issuer this login has found.
      const issuer = login.discovery?.authorizationServerMetadata?.issuer;
      return { client_id: oauth.clientId, client_secret: oauth.clientSecret, issuer };
    },
    saveClientInformation: (client) => save({ client }),
    tokens: () => login.tokens,
    saveTokens: (tokens) => save({ tokens }),
    discoveryState: () => login.discovery,
    saveDiscoveryState: (discovery) => save({ discovery }),
    codeVerifier: () => verifier,
    saveCodeVerifier: (made) => void (verifier = made),
    redirectToAuthorization: (url) =>
      browser ? browser.open(url) : save({ wanted: url.searchParams.get("scope") ?? undefined }),
    invalidateCredentials(scope) {
      for (const key of ["client", "tokens", "discovery"] as const) {
        if (scope === key || scope === "all") delete login[key];
      }
    },
  };
}
