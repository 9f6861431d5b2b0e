/** The way to one of the repository's remotes. Nothing here takes a URL from a caller. */
import { resolve } from "node:path";
import { CallError, digestOf, type Need, type Sink } from "../../runtime/mod.ts";
import { type Config, type Overrides, usersOwn, valuesOf } from "./config.ts";

/** What would start a program, or send the connection elsewhere, on the repository's word. */
const UNSAFE = [
  /^core\.(sshcommand|gitproxy|askpass)$/,
  /^remote\..+\.(vcs|proxy|uploadpack|receivepack)$/s,
  /^url\./,
  /^https?\.(.+\.)?(proxy|curloptresolve|savecookies)$/s,
  /^fetch\.bundleuri$/,
  /^lfs\.(customtransfer\.|(.+\.)?standalonetransferagent$)/s,
];
const HELPER = /^credential\.(.+\.)?helper$/s;

export interface Route {
  readonly remote: string;
  readonly urls: readonly string[];
  readonly sink: Sink;
  /** A command that is given these may connect. */
  readonly settings: Overrides;
}

export function needToFetch(remote: string): Need {
  return { resource: `git:fetch:${remote}`, right: "use" };
}

export function routeTo(config: Config, remote: string, direction: "push" | "fetch"): Route {
  const pushUrls = direction === "push" ? valuesOf(config, `remote.${remote}.pushurl`) : [];
  const urls = pushUrls.length > 0 ? pushUrls : valuesOf(config, `remote.${remote}.url`);
  if (urls.length === 0) throw new CallError("not_found", `the repository has no remote ${remote}`);
  const unsafe = unsafeKey(config);
  if (unsafe) {
    throw new CallError(
      "denied",
      `the repository's own config sets ${unsafe}; move that to your global config`,
    );
  }
  const helpers = config.filter(({ key }) => HELPER.test(key));
  return {
    remote,
    urls,
    sink: { name: `git:remote/${remote}`, identity: digestOf(urls) },
    settings: [
      // An empty value clears the list of helpers. The user's own are then named again.
      ...helpers.map(({ key }) => ({ key, value: "" })),
      ...usersOwn(helpers),
      { key: `remote.${remote}.mirror`, value: "false" },
    ],
  };
}

export function unsafeKey(config: Config): string | undefined {
  // A key may have a URL in it, and that a password.
  return config.find(({ local, key }) => local && UNSAFE.some((pattern) => pattern.test(key)))
    ?.key.replace(/\/\/[^/@\s]+@/g, "//");
}

const ADVICE = [
  {
    said: /Host key verification failed/,
    mend: "ssh cannot ask about a new host here; the user must connect to it once",
  },
  {
    said: /Permission denied \(publickey/,
    mend: "ssh cannot ask for a passphrase here; a key that has one must be in ssh-agent",
  },
  {
    said: /could not read (Username|Password)/,
    mend: "Git cannot ask for a password here; it needs a credential.helper in the global config",
  },
];

/** Why a login that works in the user's terminal may have failed here. */
export function loginAdvice(config: Config, stderr: string): string[] {
  const advice = ADVICE.filter(({ said }) => said.test(stderr)).map(({ mend }) => mend);
  if (config.some(({ local, key, value }) => local && value && HELPER.test(key))) {
    advice.push(
      "the credential.helper in the repository's own config did not run; only your global one does",
    );
  }
  return advice;
}

/** The folder that a URL names, if it is on this machine. */
export function folderOf(url: string, top: string): string | undefined {
  return /^(?!file:)[^/]+:/.test(url) ? undefined : resolve(top, url.replace(/^file:\/\//, ""));
}
