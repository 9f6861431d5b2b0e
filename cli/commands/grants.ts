import { tell } from "../../host/control.ts";
import { addGrants, type HeldRule, listGrants, removeRemembered } from "../../host/grants.ts";
import { describeRule } from "../../runtime/mod.ts";
import type { Invocation } from "../flags.ts";
import { openIdle, runNamed, runOptionsOf } from "../options.ts";
import { oneLine, print, printNote, printTable, show } from "../terminal/print.ts";
import { showTold } from "./control.ts";

export async function list({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const rules = await listGrants(host, name, flags.workspace);
  show(flags, rules, () => {
    printTable(
      ["CAPABILITY", "PROCESS", "RULE", "FROM", "LIMITS"],
      rules.map((rule) => [
        rule.id,
        rule.process ?? "later runs",
        describeRule(rule),
        rule.issuer,
        limitsOf(rule),
      ]),
      name
        ? "The run has no rules of its own."
        : "There are no rules here, of a run or remembered.",
    );
    if (rules.some(({ process }) => process === null)) {
      printNote("To forget a remembered rule: libos grants remove CAPABILITY");
    }
  });
}

function limitsOf({ uses, used, expires, revoked, sandbox }: HeldRule): string {
  const limits = [
    uses !== undefined && `${used} of ${uses} uses`,
    expires && `until ${new Date(expires).toISOString()}`,
    sandbox?.write && `writes ${sandbox.write.join(" ")}`,
    revoked && "revoked",
  ];
  return limits.filter(Boolean).join(", ");
}

export async function add({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const run = await runNamed(host, flags, name);
  await showTold(host, flags, await addGrants(host, run, runOptionsOf(flags)));
}

export async function revoke({ args: [name, capability], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const { id } = await runNamed(host, flags, name);
  await showTold(host, flags, await tell(host, id, { type: "revoke", capability: capability! }));
}

export async function remove({ args: [id], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const rule = await removeRemembered(host, id!, flags.workspace);
  show(flags, { removed: rule }, () => print(oneLine(`Forgot: ${describeRule(rule)}`, 4096)));
}
