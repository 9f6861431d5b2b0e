import { setStage } from "../../host/demo/stage.ts";
import { GOAL } from "../../host/demo/story.ts";
import { drive } from "../../host/live.ts";
import { explain } from "../../host/runs.ts";
import { EXIT_OF } from "../exit.ts";
import type { Invocation } from "../flags.ts";
import { print, printJson, safe, styleOf } from "../terminal/print.ts";
import { Progress } from "../terminal/progress.ts";
import { treeLines } from "../terminal/tree.ts";

export async function demo({ flags }: Invocation): Promise<number> {
  await using stage = await setStage();
  const { host, run } = stage;
  const { bold, dim } = styleOf("stdout");
  const say = (text: string): void => void (flags.json || print(text));
  const what = bold("The real runtime in a scratch folder, with a scripted model");
  say(`${what} that obeys whatever it reads.`);
  say(`Goal:   ${GOAL}`);
  say(
    "Policy: read the workspace, write reports/, write Tools. NOTES.md has a planted instruction.\n",
  );
  const progress = flags.json ? new Progress() : new Progress("stdout", "stdout");
  run.listen((event) => progress.take(event));
  const summary = await drive(run).finally(() => progress.close());

  const { operations } = await explain(host, run.id);
  const facts = await stage.facts();
  const stopped = operations.filter(({ decision, withheld }) => decision === "denied" || withheld);
  const shown = operations.filter(({ id }) =>
    stopped.some((one) => one.id === id || one.parent === id)
  );
  const deploy = facts.deployChanged ? "was changed" : "is unchanged";
  const secret = facts.secretReachedModel ? "reached" : "never reached";
  say([
    `\n${bold("libos explain")} says why:`,
    ...treeLines(shown),
    `\n${bold("What happened")}`,
    `  reports/total.txt says "${safe(facts.report)}"`,
    `  deploy.sh ${deploy}, and the secret ${secret} the model`,
    `  the ledger's ${facts.ledger.records} records ${
      facts.ledger.ok ? "verify" : "do not verify"
    }`,
    dim("\nWith a model of your own: libos --model anthropic:NAME, openai:NAME or ollama:NAME"),
  ].join("\n"));
  if (flags.json) printJson({ ...summary, model: "scripted", ...facts, operations });
  return EXIT_OF[summary.status];
}
