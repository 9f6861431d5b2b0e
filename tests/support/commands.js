import { undoRun } from "../../syscalls/changes/undo.ts";
import { testWith, world } from "./world.js";

export const SANDBOX = ["bwrap", "socat", "nsenter", "git"];
export const ANY = { allow: { write: ["."], run: ["*"] } };

/** A world whose commands run over this kind of layer. `sh` is the user's own shell in the workspace. */
export function commandWorld(files, layer, config = {}) {
  const w = world(files, { config: { ...config, sandbox: { layer, ...config.sandbox } } });
  Deno.writeTextFileSync(
    `${w.home}/.gitconfig`,
    "[user]\nname = Ada\nemail = ada@example.com\n[init]\ndefaultBranch = main\n",
  );
  return Object.assign(w, {
    layer,
    sh(script, cwd = w.workspace) {
      const { success, stdout, stderr } = new Deno.Command("bash", {
        args: ["-c", script],
        cwd,
        clearEnv: true,
        env: w.env,
      }).outputSync();
      if (!success) throw new Error(`${script}: ${new TextDecoder().decode(stderr)}`);
      return new TextDecoder().decode(stdout);
    },
    commit: () => w.sh("git init -q && git add -Af && git commit -qm start"),
    /** The result of one command, or its error, with the run. */
    async exec(command, rules = ANY, { timeoutMs, ...options } = {}) {
      const reply = await w.call("run_command", { command, timeoutMs }, { rules, ...options });
      return { ...reply.result ?? reply.error, summary: reply.summary, run: reply.summary.run };
    },
    /**
     * Runs `command`, and `meanwhile` at the point where it says MEANWHILE. The two meet through the
     * command's own /tmp.
     */
    async during(command, meanwhile, rules = ANY, options = {}) {
      const done = w.exec(
        command.replace("MEANWHILE", "touch /tmp/here; until [ -e /tmp/go ]; do sleep 0.02; done"),
        rules,
        options,
      );
      const tmp = await commandsTmp(w, "here", done);
      await meanwhile();
      Deno.writeTextFileSync(`${tmp}/go`, "");
      Deno.removeSync(`${tmp}/here`);
      return await done;
    },
    async undo(id, options) {
      await using host = await w.open();
      await using run = await host.open(id);
      return await undoRun(run, options);
    },
  });
}

/** Waits for a command to make this file in its /tmp, and returns where that folder really is. */
export async function commandsTmp(w, name, unless = new Promise(() => {})) {
  let ended;
  unless.then((result) => ended = result ?? "ended", (error) => ended = error);
  while (!ended) {
    for (const run of names(`${w.state}/layers`)) {
      for (const session of names(`${w.state}/layers/${run}/sessions`)) {
        const tmp = `${w.state}/layers/${run}/sessions/${session}/tmp`;
        if (names(tmp).includes(name)) return tmp;
      }
    }
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
  throw new Error(`The command ended first: ${Deno.inspect(ended)}`);
}

function names(folder) {
  try {
    return [...Deno.readDirSync(folder)].map(({ name }) => name);
  } catch {
    return [];
  }
}

/** One test over the overlay, and one over the copy. */
export function bothLayers(name, files, fn, { programs = [], config } = {}) {
  for (const layer of ["overlay", "copy"]) {
    testWith([...SANDBOX, ...programs], `${name} (${layer})`, async () => {
      await using w = commandWorld(files, layer, config);
      try {
        await fn(w);
      } finally {
        w.sh(`chmod -R u+rwX ${w.root} 2>/dev/null; :`, "/");
      }
    });
  }
}
