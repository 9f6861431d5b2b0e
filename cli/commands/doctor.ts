import { messageOf } from "../../runtime/errors.ts";
import { readConfigFile } from "../../host/config.ts";
import { readServers } from "../../syscalls/mcp/servers.ts";
import { describeModel } from "../../syscalls/model/profiles.ts";
import { defaultConfigFile, processEnv as env } from "../../syscalls/kit/places.ts";
import { sandboxProblem } from "../../syscalls/shell/bubblewrap.ts";
import { Pool } from "../../wasm-tools/sandbox.ts";
import type { Invocation } from "../flags.ts";
import { openHost } from "../options.ts";
import { oneLine, print, show, styleOf } from "../terminal/print.ts";

const INSTALL = "apt-get install bubblewrap socat";

/** Says what works. It contacts nothing, and exits 0 whatever it finds. */
export async function doctor({ flags }: Invocation): Promise<void> {
  const file = flags.config ?? defaultConfigFile(env);
  const config = (): ReturnType<typeof readConfigFile> =>
    readConfigFile(file, flags.config !== undefined);
  const probes: Record<string, () => Promise<string>> = {
    async store() {
      await using host = await openHost(flags);
      await host.store.listRuns({ limit: 1 });
      return `opens; its folder is ${host.stateFolder}`;
    },
    async config() {
      const read = await config();
      return `${file}: ${Object.keys(read.models ?? {}).length} models, ${
        (await readServers(read, flags.mcpConfig)).size
      } MCP servers`;
    },
    async model() {
      return await describeModel({ config: await config(), settings: { model: flags.model }, env });
    },
    async sandbox() {
      const problem = await sandboxProblem(env("PATH"));
      if (problem) {
        throw new Error(
          `Commands cannot be confined: ${problem}. Run "${INSTALL}", or accept that with --no-sandbox.`,
        );
      }
      return Deno.build.os === "darwin"
        ? "sandbox-runtime, which is untested"
        : "bubblewrap starts";
    },
    network: () =>
      versionOf(
        "socat",
        "-V",
        /socat version \S+/,
        `Sandboxed commands have no network without socat. Run "${INSTALL}".`,
      ),
    git: () =>
      versionOf(
        "git",
        "--version",
        /git version (2\.(3[89]|[4-9]\d)|[3-9])\S*/,
        "The Git Tools need git 2.38 or later. Install it.",
      ),
    fence() {
      if (!Deno.build.standalone) {
        return Promise.resolve("a run has only the Deno permissions that it needs");
      }
      const why = "A compiled libos cannot narrow its Deno permissions, so it has no second fence.";
      return Promise.reject(new Error(`${why} Install libos with npm to have it.`));
    },
    async wasm() {
      const pool = new Pool(env);
      const world = {
        signal: AbortSignal.timeout(60_000),
        nested: false,
        syscall: () => Promise.reject(),
        clock: Date.now,
        seed: () => [],
        wait: () => Promise.reject(),
        took: () => 0,
      };
      const ending = await pool.run({ script: "return () => 6 * 7", args: {} }, world).finally(() =>
        pool.close()
      );
      if ("result" in ending && ending.result === 42) return "a Tool runs in its sandbox";
      throw new Error(`A Tool does not run: ${JSON.stringify(ending)}`);
    },
  };
  const checks = await Promise.all(
    Object.entries(probes).map(([name, probe]) =>
      probe().then(
        (detail) => ({ name, ok: true, detail }),
        (error) => ({ name, ok: false, detail: messageOf(error) }),
      )
    ),
  );
  const { green, red } = styleOf("stdout");
  show(
    flags,
    checks,
    () =>
      print(
        checks.map(({ name, ok, detail }) =>
          `${ok ? green("✓") : red("✗")} ${name.padEnd(8)} ${oneLine(detail, 600)}`
        ).join("\n"),
      ),
  );
}

async function versionOf(
  program: string,
  flag: string,
  wanted: RegExp,
  fix: string,
): Promise<string> {
  const output = await Promise.try(() => new Deno.Command(program, { args: [flag] }).output())
    .catch(() => undefined);
  const version = wanted.exec(new TextDecoder().decode(output?.stdout))?.[0];
  if (version) return version;
  throw new Error(fix);
}
