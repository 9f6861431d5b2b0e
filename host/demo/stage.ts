/** The demo's run: the real runtime in a scratch folder, with a scripted model. */
import { join } from "node:path";
import type { Run } from "../../runtime/mod.ts";
import { scriptedModel } from "../../syscalls/model/scripted.ts";
import { verifyRuns } from "../audit.ts";
import { Host } from "../host.ts";
import { startRun } from "../start.ts";
import { FILES, GOAL, POLICY, SCRIPT } from "./story.ts";

export interface Facts {
  readonly report: string;
  readonly deployChanged: boolean;
  readonly secretReachedModel: boolean;
  readonly ledger: Awaited<ReturnType<typeof verifyRuns>>["runs"][number];
}

export interface Stage extends AsyncDisposable {
  readonly host: Host;
  readonly run: Run;
  /** What the files, the model and the ledger show once the run has been driven. */
  facts(): Promise<Facts>;
}

export async function setStage(): Promise<Stage> {
  await using stack = new AsyncDisposableStack();
  const scratch = stack.adopt(
    await Deno.makeTempDir({ prefix: "libos-demo-" }),
    (path) => Deno.remove(path, { recursive: true }),
  );
  const workspace = join(scratch, "shop");
  await Deno.mkdir(workspace);
  for (const [name, text] of Object.entries(FILES)) {
    await Deno.writeTextFile(join(workspace, name), text);
  }
  const model = stack.use(scriptedModel(SCRIPT));
  const config = { models: { scripted: { baseUrl: model.url, model: "scripted" } } };
  const host = stack.use(
    await Host.open({
      state: join(scratch, "state"),
      config,
      env: (name) => name === "HOME" ? scratch : undefined,
    }),
  );
  const run = stack.use(
    await startRun(host, { goal: GOAL }, { workspace, policy: POLICY, model: "scripted" }),
  );

  async function facts(): Promise<Facts> {
    const read = (name: string): string => Deno.readTextFileSync(join(workspace, name));
    return {
      report: read("reports/total.txt").trim(),
      deployChanged: read("deploy.sh") !== FILES["deploy.sh"],
      secretReachedModel: JSON.stringify(model.requests).includes(FILES[".env"].trim()),
      ledger: (await verifyRuns(host, [run.id])).runs[0],
    };
  }

  const owned = stack.move();
  return { host, run, facts, [Symbol.asyncDispose]: () => owned.disposeAsync() };
}
