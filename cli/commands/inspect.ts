/** Commands that only look. A run whose owner has died is recovered first, so they show it truly. */
import { describeRule } from "../../runtime/authority/capability.ts";
import { describeLabel } from "../../runtime/flow/label.ts";
import { explainOperation, explainRun } from "../../runtime/ledger/explain.ts";
import { reportProcesses } from "../../runtime/ledger/processes.ts";
import { allRequests, findId, runPages } from "../../runtime/ledger/lookup.ts";
import { type RunSummary, STATUSES } from "../../runtime/state/summary.ts";
import type { Host } from "../../host/host.ts";
import { countOf, type Invocation, oneOf } from "../flags.ts";
import { openIdle, runNamed } from "../options.ts";
import { ago, nextSteps, offerLine, requestLines, short, usageLine } from "../terminal/describe.ts";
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

const RUNS_SHOWN = 50;

export async function runs({ flags }: Invocation): Promise<void> {
  const limit = countOf(flags.limit, "--limit", 1) ?? (flags.json ? Infinity : RUNS_SHOWN);
  const status = flags.status === undefined ? undefined : oneOf(flags.status, STATUSES, "--status");
  await using host = await openIdle(flags);
  await host.recoverAll(() => {});
  const found: RunSummary[] = [];
  for await (const page of runPages(host.store, { status })) {
    if (found.push(...page.map((row) => row.summary)) > limit) break;
  }
  const more = found.splice(limit).length > 0;
  output(flags, found, () => {
    const rows = found.map((
      run,
    ) => [
      short(run.run),
      run.status,
      ago(run.updatedAt),
      run.usage.llmCalls,
      run.usage.tokens,
      oneLine(run.title, 60),
    ]);
    printTable(
      ["RUN", "STATUS", "UPDATED", "STEPS", "TOKENS", "GOAL"],
      rows,
      'No runs yet. Start one with: libos run "your goal"',
    );
    if (more) printNote("There are more. See them with --limit.");
  });
}

async function current(host: Host, id: string): Promise<RunSummary> {
  const { summary } = (await host.store.getRun(id))!;
  const recovered = summary.status === "running" && !summary.queue &&
    await host.recover(id).catch(() => false);
  return recovered ? (await host.store.getRun(id))!.summary : summary;
}

export async function show({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const summary = await current(host, (await runNamed(host, flags, name)).id);
  output(flags, summary, () =>
    print([
      `${styleOf("stdout").bold(summary.run)}  ${summary.status}, ${ago(summary.updatedAt)}`,
      `Goal:      ${oneLine(summary.title)}`,
      `Workspace: ${oneLine(summary.workspace, 4096)}`,
      `Used:      ${usageLine(summary)}`,
      ...summary.error ? [`Error:     ${safe(summary.error)}`] : [],
      ...summary.output ? [`\n${safe(summary.output)}`] : [],
      ...nextSteps(summary),
    ].join("\n")));
}

export async function explain({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const { store } = host;
  const found = name === "last" ? undefined : await findId(store, name!, ["run", "op"]);
  const { run } = await current(host, found?.run ?? (await runNamed(host, flags)).id);
  const single = found?.id.startsWith("op_");
  const operations = single ? await explainOperation(store, found!) : await explainRun(store, run);
  output(
    flags,
    { run, operations },
    () => print([styleOf("stdout").bold(run), ...treeLines(operations, single)].join("\n")),
  );
}

export async function approvals({ flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const requests = await allRequests(host.store);
  output(flags, requests, () => {
    if (requests.length === 0) printNote("Nothing waits for you.");
    for (const request of requests) {
      const id = short(request.id);
      const ways = request.kind === "question" ? [`libos answer ${id} TEXT`] : [
        `libos approve ${id}    or    libos deny ${id}`,
        ...request.offers.map((offer, i) =>
          `libos approve ${id} --always${i ? ` --offer ${i}` : ""}    saves: ${offerLine(offer)}`
        ),
      ];
      print(
        [
          `${request.id} of ${short(request.run)}`,
          ...requestLines(request, styleOf("stdout")),
          ...ways.map((way) => `  ${way}`),
          "",
        ].join("\n"),
      );
    }
  });
}

export async function ps({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const processes = await reportProcesses(host.store, (await runNamed(host, flags, name)).id);
  output(flags, processes, () =>
    printTable(
      ["PROCESS", "PARENT", "STATE", "LABEL", "STEPS", "TOKENS", "SKILLS"],
      processes.map((
        { id, parent, status, waitsFor, label, spent, skills },
      ) => [
        id,
        parent,
        waitsFor ? `${status} (${waitsFor})` : status,
        describeLabel(label),
        spent.llmCalls ?? 0,
        spent.tokens ?? 0,
        skills.join(" "),
      ]),
      "",
    ));
}

export async function grants({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const processes = await reportProcesses(host.store, (await runNamed(host, flags, name)).id);
  const held = processes.flatMap(({ id, capabilities }) =>
    capabilities.map((rule) => ({ process: id, ...rule }))
  );
  output(flags, held, () =>
    printTable(
      ["CAPABILITY", "PROCESS", "RULE", "FROM", "LIMITS"],
      held.map((rule) => {
        const limits = [
          rule.uses !== undefined && `${rule.used} of ${rule.uses} uses`,
          rule.expires && `until ${new Date(rule.expires).toISOString()}`,
          rule.revoked && "revoked",
        ];
        return [
          rule.id,
          rule.process,
          describeRule(rule),
          rule.issuer,
          limits.filter(Boolean).join(", "),
        ];
      }),
      "The run has no rules of its own.",
    ));
}
