/** The secrets that only the disk gives away: a token in a settings file, or a secret's name on a link. */
import { basename } from "node:path";
import { isSecretName } from "../../runtime/mod.ts";
import { decodeFile } from "../kit/text.ts";
import { linksUnder } from "./links.ts";

export const SETTINGS_BYTES = 256 * 1024;
/** What packages ship is public, their test keys included. */
const DEPENDENCY = /\/(node_modules|site-packages|dist-packages|vendor)\//;
/** The start of a value that is written out, and is no reference to a variable. */
const VALUE = String.raw`["']?[^\s"'$%<{]`;
const URL_PASSWORD = String.raw`://[^\s/:@]+:[^\s/@$%{][^\s/@]*@`;

function setting(keys: string): RegExp {
  return new RegExp(
    String
      .raw`^(?![ \t]*[#;]).{0,500}?(?:(?:${keys})["']?[ \t]*[=: ][ \t]*${VALUE}(?<![=:])|${URL_PASSWORD})`,
    "im",
  );
}

/** A password or a key whose value is one long word, which a translation or a template lacks. */
const WRITTEN_OUT = new RegExp(
  String
    .raw`^(?![ \t]*[#;]).{0,200}?(?:(?:password|passwd|secret|token|(?:api|access|private)_?key)\w{0,20}["']?[ \t]*[=:][ \t]*["']?(?!ENC\[)[\w+/=.!@#-]{6,}(?:["']|\s*$)|${URL_PASSWORD})`,
  "im",
);

/** Files that are ordinary until someone logs in, each with what shows that they have. */
const KINDS: readonly { readonly name: RegExp; readonly secret: RegExp }[] = [
  { name: /^\.?(npm|yarn|pnpm)rc(~|\.bak)?$/, secret: setting("_authToken|_auth|_password") },
  { name: /^\.yarnrc\.ya?ml$/, secret: setting("npmAuthToken|npmAuthIdent") },
  { name: /^\.?bunfig\.toml$/, secret: setting(String.raw`\btoken|\bpassword`) },
  {
    name: /^(pip\.(conf|ini)|uv\.toml|\.condarc|\.gitconfig)$/,
    secret: setting(String.raw`\btoken`),
  },
  {
    name: /^(gradle|local|keystore)\.properties$/,
    secret: setting("password|token|secret|api_?key"),
  },
  { name: /^auth\.json$/, secret: /"(http-basic|bearer|git(hub|lab)-(oauth|token))"\s*:\s*\{\s*"/ },
  { name: /^\.terraformrc$/, secret: setting("token") },
  { name: /^kubeconfig|\.kubeconfig$/, secret: setting("client-key-data|token|password") },
  { name: /^settings\.xml$/, secret: /<(password|passphrase)>[^\s<$]/ },
  { name: /^nuget\.config$/, secret: /key="(ClearText)?Password"\s+value="[^"%]/i },
  {
    name:
      /^(secrets?|credentials)\.(ya?ml|json|toml|ini)$|\.tfvars(\.json)?$|^env\.(local|prod\w*|dev\w*)$|^\.(flaskenv|renviron|sentryclirc)$/,
    secret: WRITTEN_OUT,
  },
  {
    name: /\.tfstate(\.backup)?$/,
    secret: /"sensitive": true|"\w*(password|secret|token|private_key)\w*": "[^"]/,
  },
  { name: /^wp-config\.php$/, secret: /DB_PASSWORD['"]\s*,\s*['"](?!password_here)[^'"]/ },
  {
    name: /\.(pem|p8|asc)$|(^|[._-])(key|rsa|dsa|ecdsa|ed25519)([_-][\w@-]+|\.txt)?$/,
    secret: /-----BEGIN [A-Z ]*PRIVATE KEY/,
  },
  {
    name: /(credential|secret|service.?account|adminsdk|key|-[\da-f]{12}).*\.json$/,
    secret: /"private_key"\s*:\s*"-----BEGIN|"(client_secret|refresh_token)"\s*:\s*"[\w./+-]{20}/,
  },
];
const ANY_NAME = new RegExp(KINDS.map(({ name }) => name.source).join("|"));

/**
 * Whether a file holds a credential, where its name says only that it might. `name` is that of a link
 * to it, if it is known by one. Reads nothing for any other name.
 */
export function secretByContent(realPath: string, name?: string): boolean {
  if (!mayHoldSecret(realPath, name)) return false;
  try {
    const { isFile, size } = Deno.statSync(realPath);
    return isFile && size <= SETTINGS_BYTES &&
      holdsSecret(name ?? basename(realPath), Deno.readFileSync(realPath));
  } catch {
    return false;
  }
}

/** Whether a file's name makes its content worth a look. */
export function mayHoldSecret(
  path: string,
  name: string = path.slice(path.lastIndexOf("/") + 1),
): boolean {
  return ANY_NAME.test(name.toLowerCase()) && !DEPENDENCY.test(path);
}

export function holdsSecret(fileName: string, bytes: Uint8Array): boolean {
  const text = decodeFile(bytes)?.text ?? "";
  return KINDS.some(({ name, secret }) => name.test(fileName.toLowerCase()) && secret.test(text));
}

const answered = new Map<string, string[]>();

/** The real files that a workspace's links make secret, such as `config/dev.conf` behind `.env`. */
export function secretLinkTargets(workspace: string): string[] {
  let targets = answered.get(workspace);
  if (!targets) {
    targets = linksUnder(workspace, mayNameSecret).flatMap(secretsBehind);
    // A search asks once for each file, all in one go.
    answered.set(workspace, targets);
    queueMicrotask(() => answered.delete(workspace));
  }
  return targets;
}

/** A folder such as `.aws` may be the link, and the secret's name lie beyond it. */
function mayNameSecret(link: string): boolean {
  const name = basename(link).toLowerCase();
  return isSecretName(link) || ANY_NAME.test(name) ||
    /^\.(aws|azure|gem|cargo|docker|kube|ssh)$/.test(name);
}

function secretsBehind(link: string): string[] {
  try {
    const real = Deno.realPathSync(link);
    if (!Deno.statSync(real).isDirectory) {
      return isSecretName(link) || secretByContent(real, basename(link)) ? [real] : [];
    }
    return [...Deno.readDirSync(real)]
      .filter(({ name, isFile }) => isFile && isSecretName(`${link}/${name}`))
      .map(({ name }) => `${real}/${name}`);
  } catch {
    return [];
  }
}
