/** The variables that the runtime may read. All others look unset to it. */
import { NOTIFY_VARIABLES } from "../../host/notify-variables.ts";
import { GIT_VARIABLES } from "../../syscalls/git/variables.ts";
import { DENO_VARIABLES } from "../../syscalls/kit/deno.ts";
import { isDatabaseUrl } from "../../syscalls/kit/places.ts";
import { variablesIn } from "../../syscalls/kit/variables.ts";
import { PASSED_VARIABLES } from "../../syscalls/shell/toolchain.ts";
import type { FencePlan } from "./plan.ts";

const OWN = ["LIBOS_*", "OTEL_*", "XDG_*", "TMPDIR", "LOGNAME", "SHELL"];
const TERMINAL = [
  "TERM",
  "TERM_PROGRAM",
  "COLORTERM",
  "COLUMNS",
  "LINES",
  "NO_COLOR",
  "FORCE_COLOR",
  "SSH_CONNECTION",
  "SSH_TTY",
];
const CERTIFICATES = ["SSL_CERT_FILE", "SSL_CERT_DIR", "NODE_EXTRA_CA_CERTS"];

export const PROXY_VARIABLES: readonly string[] = [
  "HTTP_PROXY",
  "HTTPS_PROXY",
  "ALL_PROXY",
  "http_proxy",
  "https_proxy",
  "all_proxy",
];

export function variablesOf({ config, models, servers, state, rules, may }: FencePlan): string[] {
  return [
    OWN,
    models.variables,
    config.notify ? NOTIFY_VARIABLES : [],
    TERMINAL,
    CERTIFICATES,
    PROXY_VARIABLES,
    ["NO_PROXY", "no_proxy"],
    PASSED_VARIABLES,
    DENO_VARIABLES,
    may("git") ? GIT_VARIABLES : [],
    isDatabaseUrl(state) ? ["PG*"] : [],
    rules.flatMap((rule) => rule.sandbox?.env ?? []),
    (config.modules ?? []).flatMap((module) => module.env ?? []),
    variablesIn([servers, config]),
  ].flat().filter((name) => /^[\w*]+$/.test(name));
}
