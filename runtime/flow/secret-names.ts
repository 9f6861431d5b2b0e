/** The files that are secret by their names alone. */

const BACKUP = /(~|\.(bak|backup|old|orig|save|swp|tmp|\d+))+$/i;
const ENV_FILE = /^\.env(rc)?([._-].*)?$|\.env$|^\.dev\.vars$/i;
const EXAMPLE = /(^|[._-])(example|sample|template|dist|defaults?)([._-]|$)/i;
const PRIVATE_KEY =
  /^id_(rsa|dsa|ecdsa|ed25519)([_-][\w@-]*)?$|\.(key|p12|pfx|ppk|jks)$|(key|priv).*\.pem$/i;
const CREDENTIALS =
  /^([._]netrc|\.git-credentials|\.pgpass|pgpass\.conf|\.pypirc|\.vault-token|\.my\.cnf|\.s3cfg|\.boto|\.htpasswd|\.dockercfg|application_default_credentials\.json|credentials\.tfrc\.json)$/i;
/** Ordinary names, in the folder of a tool that keeps its credentials under them. */
const IN_FOLDER =
  /\/(\.(aws|gem|cargo)\/credentials(\.toml)?|\.docker\/config\.json|\.kube\/config|gh\/hosts\.yml|\.config\/git\/credentials|\.codex\/auth\.json|\.claude\/\.credentials\.json)$/;

/** Whether an absolute path names a `.env` file that is no example, a private key or a credential file. */
export function isSecretName(path: string): boolean {
  const cut = path.lastIndexOf("/") + 1;
  const name = path.slice(cut).replace(BACKUP, "");
  return PRIVATE_KEY.test(name) || CREDENTIALS.test(name) ||
    (ENV_FILE.test(name) && !EXAMPLE.test(name)) || IN_FOLDER.test(path.slice(0, cut) + name);
}
