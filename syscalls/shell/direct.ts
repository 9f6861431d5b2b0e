/** A command that writes the real files: with `--no-sandbox`, and under macOS's sandbox. */
import { join as joinPath } from "node:path";
import { removeTree } from "../changes/disk.ts";
import { join } from "../../runtime/mod.ts";
import type { ProviderContext } from "../kit/context.ts";
import { temporaryFolder } from "../kit/places.ts";
import { pickEnv } from "../kit/process-group.ts";
import { accessOf } from "./access.ts";
import type { Admitted } from "./admit.ts";
import { type Command, environmentOf, type Launch, shellWords } from "./command.ts";
import { coverWrites, labelWrites } from "./direct-labels.ts";
import { sinksOf } from "./plan.ts";
import { redactorOf } from "./redact.ts";
import { seatbelt } from "./sandbox/seatbelt.ts";
import { TreeIndex } from "./sandbox/tree-index.ts";
import { viewOf } from "./sandbox/view.ts";
import { SYSTEM_FOLDERS, toolchainFolders } from "./toolchain.ts";
import { type Blanket, type KernelOperation, WRITING } from "../../runtime/mod.ts";

export async function startDirect(
  context: ProviderContext,
  operation: KernelOperation<Admitted>,
  launch: Launch,
): Promise<Command> {
  const { run, id, caller, target } = operation;
  const { grant, line } = target;
  const scratch = joinPath(temporaryFolder(context.env), `libos-${id}`);
  let words = shellWords(target, launch);
  let paths = [caller.workspace];
  let label = operation.label;
  let secrets: readonly string[] = grant.secrets.map((path) => joinPath(caller.workspace, path));
  if (target.sandbox === "seatbelt") {
    const access = accessOf(context, caller.id, grant);
    const toolchain = [...SYSTEM_FOLDERS, ...toolchainFolders(context.env, context.config.sandbox)];
    const view = await viewOf(context, {
      process: caller.id,
      access,
      sinks: sinksOf(line),
      toolchain,
      indexOf: () => new TreeIndex(),
    });
    const redirected = line.files.filter(({ right }) => right === "write").map(({ path }) => path);
    ({ command: words, writable: paths } = seatbelt(context, {
      view,
      access,
      toolchain,
      scratch,
      redirected,
    }, words));
    label = join(label, view.label);
    secrets = view.lent;
  }
  await coverWrites(run, id, { paths, label });
  const env = {
    ...environmentOf(context, target, launch.terminal),
    ...pickEnv(context.env, ["TMPDIR"]),
  };
  const child = launch.start(words, env);
  const ended = child.ended.finally(async () => {
    removeTree(scratch);
    await labelWrites(run, id);
  });
  return {
    child,
    label,
    overlaid: false,
    redact: redactorOf(secrets, grant.env, context.env),
    ended: ended.then(({ code, cpuMs }) => ({
      exitCode: code,
      used: { cpuMs, netBytes: 0 },
      connected: false,
      refusedHosts: new Map(),
    })),
    async raise(more) {
      const [row] = await run.platform.store.getShared(WRITING, [id]);
      await coverWrites(run, id, {
        paths,
        ...row?.value as Blanket | undefined,
        label: label = join(label, more),
      });
    },
    mirror: () => Promise.resolve(),
    seal: () => undefined,
    discard() {},
  };
}
