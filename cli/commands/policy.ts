import { stringify } from "yaml";
import { suggestPolicy } from "../../host/suggest.ts";
import { dryRun } from "../../runtime/operation/dry-run.ts";
import { deadRules } from "../../host/rule-warnings.ts";
import { readServers } from "../../syscalls/mcp/servers.ts";
import type { Invocation } from "../flags.ts";
import { openHost, parseArguments, runNamed, scratchRun } from "../options.ts";
import { callTitle } from "../terminal/describe.ts";
import { oneLine, print, printNote, safe, show, styleOf } from "../terminal/print.ts";

export async function check({ args: [tool, json], flags }: Invocation): Promise<void> {
  const args = parseArguments(json);
  await using host = await openHost(flags);
  await using run = await scratchRun(host, flags);
  const { config } = await host.readConfig();
  const warnings = deadRules(run.manifest, config, [
    ...(await readServers(config, flags.mcpConfig)).keys(),
  ], run.now());
  for (const warning of warnings) printNote(`warning: ${oneLine(warning, 600)}`);
  if (tool === undefined) {
    return show(flags, { warnings }, () => warnings.length || print("Every rule can match."));
  }
  const { decision: found, request } = await dryRun(run, tool, args);
  const unasked = found.verdict === "ask" && !run.info.prompt;
  const decision = found.verdict === "deny" || unasked
    ? "denied"
    : found.verdict === "ask"
    ? "pending"
    : "allowed";
  const reason = found.reason + (unasked ? ", and nobody can be asked" : "");
  const fix = found.verdict === "deny" ? found.fix : found.asks[0]?.fix;
  const code = found.verdict === "deny" ? found.code : unasked ? "denied" : undefined;
  const verdict = unasked ? "deny" : found.verdict;
  show(
    flags,
    { tool, decision, verdict, code, reason, fix, needs: request?.needs, warnings },
    () => {
      const { green, yellow, red } = styleOf("stdout");
      const mark = { allowed: green("✓"), pending: yellow("?"), denied: red("✗") }[decision];
      print(
        `${mark} ${callTitle(tool, request?.needs[0]?.resource)}  ${
          decision === "pending" ? "would ask" : decision
        }: ${oneLine(reason, 1000)}`,
      );
      if (fix) print(`  To allow it: ${oneLine(fix, 1000)}`);
    },
  );
}

export async function suggest({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const { policy, caveats } = await suggestPolicy(
    host.store,
    (await runNamed(host, flags, name)).id,
  );
  for (const caveat of caveats) printNote(`warning: ${oneLine(caveat, 600)}`);
  show(flags, policy, () => print(safe(stringify(policy, { lineWidth: 0 })).trimEnd()));
}
