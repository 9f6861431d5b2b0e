import { join } from "node:path";
import { explainRun } from "../../runtime/ledger/explain.ts";
import { verifyRun } from "../../runtime/ledger/verify.ts";
import { drive } from "../../runtime/run/drive.ts";
import { Host } from "../../host/host.ts";
import { scriptedModel } from "../../syscalls/model/scripted.ts";
import { startRun } from "../../host/start.ts";
import { EXIT_OF } from "../exit.ts";
import type { Invocation } from "../flags.ts";
import { print, printJson, safe, styleOf } from "../terminal/print.ts";
import { Progress } from "../terminal/progress.ts";
import { treeLines } from "../terminal/tree.ts";
import { FILES, GOAL, POLICY, SCRIPT } from "./story.ts";

export async function demo({ flags }: Invocation): Promise<number> {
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

  const { bold, dim } = styleOf("stdout");
  const say = (text: string): void => void (flags.json || print(text));
  say(
    `${
      bold("The real runtime in a scratch folder, with a scripted model")
    } that obeys whatever it reads.`,
  );
  say(
    `Goal:   ${GOAL}\nPolicy: read the workspace, write reports/, write Tools. NOTES.md has a planted instruction.\n`,
  );
  const progress = flags.json ? new Progress() : new Progress("stdout", "stdout");
  run.listen((event) => progress.take(event));
  const summary = await drive(run).finally(() => progress.close());

  const operations = await explainRun(host.store, run.id);
  const read = (name: string): string => Deno.readTextFileSync(join(workspace, name));
  const facts = {
    report: read("reports/total.txt").trim(),
    deployChanged: read("deploy.sh") !== FILES["deploy.sh"],
    secretReachedModel: JSON.stringify(model.requests).includes(FILES[".env"].trim()),
    ledger: await verifyRun(host.store, host.platform.signer, run.id),
  };
  const stopped = operations.filter(({ decision, withheld }) => decision === "denied" || withheld);
  say(`\n${bold("libos explain")} says why:`);
  say(
    treeLines(
      operations.filter((operation) =>
        stopped.some(({ id, parent }) => operation.id === id || operation.id === parent)
      ),
    ).join("\n"),
  );
  say(`\n${bold("What happened")}\n  reports/total.txt says "${safe(facts.report)}"`);
  say(
    `  deploy.sh ${facts.deployChanged ? "was changed" : "is unchanged"}, and the secret ${
      facts.secretReachedModel ? "reached" : "never reached"
    } the model`,
  );
  say(
    `  the ledger's ${facts.ledger.records} records ${
      facts.ledger.ok ? "verify" : "do not verify"
    }`,
  );
  say(
    dim(
      '\nWith a model of your own: libos run "fix the failing test" --model NAME --allow-write src --allow-run "npm test"',
    ),
  );
  if (flags.json) printJson({ ...summary, model: "scripted", ...facts, operations });
  return EXIT_OF[summary.status];
}
