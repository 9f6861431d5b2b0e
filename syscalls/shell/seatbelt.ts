/** The macOS sandbox, through the command of sandbox-runtime. It is untested, and has no network. */
import { join } from "node:path";
import manifest from "../../package.json" with { type: "json" };
import { joinWords } from "../../runtime/mod.ts";
import type { Access } from "./access.ts";
import type { Cell } from "./bubblewrap.ts";
import type { Mount } from "./view.ts";

const PACKAGE = "@anthropic-ai/sandbox-runtime";
const PRIVATE_FOLDERS = [
  "/Users",
  "/Volumes",
  "/private/tmp",
  "/private/var/folders",
  "/private/var/root",
];

export function seatbelt(
  { view, scratch, home }: Cell,
  access: Access,
  command: readonly string[],
): string[] {
  const paths = (...kinds: Mount["as"][]): string[] =>
    view.mounts.filter(({ as }) => kinds.includes(as)).map(({ path }) => path);
  const temporary = join(scratch, "tmp");
  Deno.mkdirSync(temporary);
  const writable = [
    ...paths("write", "copy"),
    ...access.allowed.filter((path) => access.mayWrite(path)),
  ];
  const hidden = paths("blank", "empty");
  const filesystem = {
    denyRead: [home, ...PRIVATE_FOLDERS, ...hidden],
    allowRead: [...view.toolchain, ...paths("read", "write", "copy"), temporary],
    allowWrite: [...writable, temporary],
    denyWrite: [...paths("read"), ...hidden].filter((path) =>
      writable.some((folder) => path.startsWith(`${folder}/`))
    ),
  };
  const settings = join(scratch, "settings.json");
  Deno.writeTextFileSync(
    settings,
    JSON.stringify({ filesystem, network: { allowedDomains: [], deniedDomains: [] } }),
  );
  const program = `npm:${PACKAGE}@${manifest.dependencies[PACKAGE]}`;
  const line = joinWords(["env", `TMPDIR=${temporary}`, `XDG_CACHE_HOME=${temporary}`, ...command]);
  return [
    Deno.execPath(),
    "run",
    "-A",
    "--quiet",
    "--no-config",
    "--no-lock",
    "--node-modules-dir=none",
    program,
    "--settings",
    settings,
    "-c",
    line,
  ];
}
