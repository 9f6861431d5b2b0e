/** Commands that only look at runs. */
import { changedFiles } from "../../host/changes.ts";
import { withCommands } from "../../host/pages.ts";
import * as hostRuns from "../../host/runs.ts";
import { describeLabel, type PendingRequest, type RunSummary } from "../../runtime/mod.ts";
import { countOf, type Invocation, oneOf } from "../flags.ts";
import { openIdle, runNamed } from "../options.ts";
import {
  ago,
  dollars,
  nextSteps,
  offerLine,
  requestLines,
  short,
  usageLine,
} from "../terminal/describe.ts";
import { few } from "../terminal/ending.ts";
import {
  oneLine,
  print,
  printNote,
  printTable,
  safe,
  show as output,
  styleOf,
} from "../terminal/print.ts";
import { treeLines } from "../terminal/tree.ts";
import { showTranscript } from "./transcript.ts";

const RUNS_SHOWN = 50;

export async function runs({ flags }: Invocation): Promise<void> {
  const limit = countOf(flags.limit, "--limit", 1) ?? (flags.json ? Infinity : RUNS_SHOWN);
  const status = flags.status === undefined
    ? undefined
    : oneOf(flags.status, hostRuns.STATUSES, "--status");
  await using host = await openIdle(flags);
  await host.recoverAll(() => {});
  const found = await hostRuns.listRuns(host, { status, limit: limit + 1 });
  const more = found.splice(limit).length > 0;
  output(flags, found, () => {
    printTable(
      ["RUN", "STATUS", "UPDATED", "STEPS", "TOKENS", "COST", "GOAL"],
      found.map(({ run, status, updatedAt, usage, title }) => [
        short(run),
        status,
        ago(updatedAt),
        usage.llmCalls,
        usage.tokens,
        usage.cost === null ? "" : dollars(usage.cost),
        oneLine(title, 60),
      ]),
      'No runs yet. Start one with: libos run "your goal"',
    );
    if (more) printNote("There are more. See them with --limit.");
  });
}

export async function show({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const summary = await hostRuns.showRun(host, (await runNamed(host, flags, name)).id);
  if (flags.transcript || flags.process) return await showTranscript(host, summary, flags);
  const changed = flags.json ? [] : (await changedFiles(host, summary.run)).map(({ path }) => path);
  output(flags, summary, () => print(summaryLines(summary, changed).join("\n")));
}

function summaryLines(summary: RunSummary, changed: readonly string[]): string[] {
  const { run, status, updatedAt, title, workspace, usage, error, output } = summary;
  const cached = usage.cachedTokens
    ? `, with ${usage.cachedTokens} tokens read from the cache`
    : "";
  return [
    `${styleOf("stdout").bold(run)}  ${status}, ${ago(updatedAt)}`,
    `Goal:      ${oneLine(title)}`,
    `Workspace: ${oneLine(workspace, 4096)}`,
    `Used:      ${usageLine({ ...summary, usage: { ...usage, cost: null } })}`,
    ...usage.cost === null ? [] : [`Cost:      ${dollars(usage.cost)}${cached}`],
    ...changed.length > 0 ? [`Changed:   ${few(changed)}`] : [],
    ...error ? [`Error:     ${safe(error)}`] : [],
    ...output ? [`\n${safe(output)}`] : [],
    ...nextSteps(summary),
  ];
}

export async function explain({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const { run, operation, operations } = await hostRuns.explain(host, name!, flags.workspace);
  const shown = flags.json ? [] : await withCommands(host, run, operations);
  output(flags, { run, operations }, () => {
    print([styleOf("stdout").bold(run), ...treeLines(shown, Boolean(operation))].join("\n"));
  });
}

export async function approvals({ flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const requests = await hostRuns.listRequests(host);
  output(flags, requests, () => {
    if (requests.length === 0) printNote("Nothing waits for you.");
    for (const request of requests) {
      const about = `${oneLine(request.title, 60)}, in ${oneLine(request.workspace, 4096)}`;
      print(`${request.id} of ${short(request.run)}: ${about}`);
      if (request.command) print(`  after: ${oneLine(request.command)}`);
      print(requestLines(request, styleOf("stdout")).join("\n"));
      print(waysToDecide(request).map((way) => `  ${way}\n`).join(""));
    }
  });
}

function waysToDecide(request: PendingRequest): string[] {
  const id = short(request.id);
  if (request.kind === "question") return [`libos answer ${id} TEXT`];
  const saves = request.offers.map((offer, i) =>
    `libos approve ${id} --always${i ? ` --offer ${i}` : ""}    saves: ${offerLine(offer)}`
  );
  return [
    `libos approve ${id}    or    libos deny ${id} [REASON]`,
    ...saves,
    ...saves.length
      ? ["With --remember for --always, later runs in that workspace get it too."]
      : [],
  ];
}

export async function ps({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const processes = await hostRuns.listProcesses(host, (await runNamed(host, flags, name)).id);
  const rows = processes.map(({ id, parent, status, waitsFor, label, spent, skills }) => [
    id,
    parent,
    waitsFor ? `${status} (${waitsFor})` : status,
    describeLabel(label),
    spent.llmCalls ?? 0,
    spent.tokens ?? 0,
    skills.join(" "),
  ]);
  output(flags, processes, () => {
    printTable(["PROCESS", "PARENT", "STATE", "LABEL", "STEPS", "TOKENS", "SKILLS"], rows, "");
  });
}
