import { stringify } from "yaml";
import { checkPolicy } from "../../host/policy-check.ts";
import { suggestPolicy } from "../../host/suggest.ts";
import type { Invocation } from "../flags.ts";
import { openHost, parseArguments, runNamed, runOptionsOf } from "../options.ts";
import { callTitle } from "../terminal/describe.ts";
import { oneLine, print, printNote, safe, show, styleOf } from "../terminal/print.ts";

export async function check({ args: [tool, json], flags }: Invocation): Promise<void> {
  const args = parseArguments(json);
  await using host = await openHost(flags);
  const { warnings, call } = await checkPolicy(host, runOptionsOf(flags), tool, args);
  for (const warning of warnings) printNote(`warning: ${oneLine(warning, 600)}`);
  show(flags, { ...call, warnings }, () => {
    if (!call) return warnings.length || print("Every rule can match.");
    const { green, yellow, red } = styleOf("stdout");
    const mark = { allowed: green("✓"), pending: yellow("?"), denied: red("✗") }[call.decision];
    const title = callTitle(call.tool, call.needs?.[0]?.resource);
    const decision = call.decision === "pending" ? "would ask" : call.decision;
    print(`${mark} ${title}  ${decision}: ${oneLine(call.reason, 1000)}`);
    if (call.fix) print(`  To allow it: ${oneLine(call.fix, 1000)}`);
  });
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
