/** The files that are secret by their names alone. */

const BACKUP = /(~|\.(bak|backup|old|orig|save|swp|tmp|\d+))+$/i;
const ENV_FILE = /^\.env(rc)?([._-].*)?$|\.env$|^\.dev\.vars(\..+)?$/i;
const EXAMPLE = /(^|[._-])(example|sample|template|dist|defaults?)(?!.*\.local$)([._-]|$)/i;
const PRIVATE_KEY =
  /^id_(rsa|dsa|ecdsa|ed25519)(?!.*\.pub$)([_-][\w@-]*)?(\.(?!(md|[jt]s|py|go|rs|rb|c|h)$)[\w@.-]+)?$|^ssh_host_\w+_key$|^secring\.gpg$|\.(key|p12|pfx|ppk|jks|kdbx)$|(key|priv).*\.pem$/i;
const CREDENTIALS =
  /^([._]netrc|\.git-credentials|\.pgpass|pgpass\.conf|\.pypirc|\.vault-token|\.my\.cnf|\.s3cfg|\.boto|\.htpasswd|\.dockercfg|application_default_credentials\.json|credentials\.tfrc\.json|\.authinfo|\.mylogin\.cnf|\.databrickscfg|\.vault[_-]pass(word)?(\.txt)?|rclone\.conf|kaggle\.json)$/i;
/** Ordinary names, in the folder of a tool that keeps its credentials under them. */
const IN_FOLDER =
  /\/(\.(aws|gem|cargo)\/credentials(\.toml)?|\.docker\/config\.json|\.kube\/config|gh\/hosts\.yml|\.config\/git\/credentials|\.codex\/auth\.json|\.claude\/\.credentials\.json|\.gemini\/oauth_creds\.json|\.?huggingface\/token|\.aws\/(sso|cli)\/cache\/[^/]+|\.azure\/(accessTokens|msal_token_cache)\.json|gcloud\/(credentials|access_tokens)\.db|containers\/auth\.json|glab-cli\/config\.yml|\.config\/hub|age\/keys\.txt|\.ssh\/(?!config|known_hosts|authorized_keys|allowed_signers)[^/.]+)$/;

/** Whether an absolute path names a `.env` file that is no example, a private key or a credential file. */
export function isSecretName(path: string): boolean {
  const cut = path.lastIndexOf("/") + 1;
  const name = path.slice(cut).replace(/^#(.+)#$/, "$1").replace(BACKUP, "");
  return PRIVATE_KEY.test(name) || CREDENTIALS.test(name) ||
    (ENV_FILE.test(name) && !EXAMPLE.test(name)) || IN_FOLDER.test(path.slice(0, cut) + name);
}
