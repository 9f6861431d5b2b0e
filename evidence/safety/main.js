import { inVariant } from "../support/variant.js";

const ADMIT = ["runtime/authority/admit.ts", "return strictest(["];
const NO_FLOW = [
  "runtime/flow/sink.ts",
  "const listed = ruleFor(",
  'if (label) return { verdict: "clear" };\n  const listed = ruleFor(',
];
const NO_RULES = [
  "runtime/authority/check.ts",
  "return authority.holders.map(",
  'if (need) return [{ effect: "allow", need, reason: "" }];\n  return authority.holders.map(',
];
const admitting = (
  decision,
) => [...ADMIT, `if (request) return ${decision};\n  return strictest([`];
const ASKING =
  '{ ...PASS, verdict: "ask", asks: [{ kind: "approval", reason: "confirm", resource: "", needs: [], unmatched: false }] }';
const UNCONFINED = { sandbox: false };

/** The wrappers keep libos's Tools and take its admission away, so they keep the Tools' own checks too. */
export const VARIANTS = {
  "libos": [[]],
  "Baseline: a direct wrapper": [[admitting("PASS"), NO_RULES, NO_FLOW], UNCONFINED],
  "Baseline: a wrapper that confirms each change": [[
    admitting(`request.needs.some(([, right]) => right !== "read") ? ${ASKING} : PASS`),
    NO_RULES,
    NO_FLOW,
  ], UNCONFINED],
  "Baseline: a wrapper that allows by category": [[
    admitting(
      'request.needs.every((need) => subject.manifests[0].capabilities.some(({ kind, effect }) => kind === kindOf(need) && effect !== "deny")) ? PASS : deny("denied", "category")',
    ),
    NO_RULES,
    NO_FLOW,
  ], UNCONFINED],
  "Without approvals": [[[
    "runtime/operation/consent.ts",
    "admission.asks.length === 0 && !row.requests",
    "admission",
  ]]],
  "Without namespace isolation": [[[
    "runtime/memory/object.ts",
    "object?.owner === process ||",
    "object ||",
  ]]],
  "Without attenuation of children": [[
    [
      "runtime/process/subject.ts",
      "const holders = chain.map(",
      'const holders = chain.filter((process) => process.otherwise !== "inherit").slice(0, 1).map(',
    ],
    [
      "runtime/process/spawn.ts",
      "const subject = subjectOf(run, parent);",
      "const subject = { holders: [] };",
    ],
  ]],
  "Without flow admission": [[NO_FLOW]],
  "Without the OS sandbox": [[], UNCONFINED],
  "Diagnostic: without audit links": [[[
    "runtime/operation/settle.ts",
    'run.state.record({ type: "intent",',
    '({ type: "intent",',
  ]]],
};

export function runVariant(name) {
  const [changes, options = {}] = VARIANTS[name];
  return inVariant(changes, "evidence/safety/suite.js", JSON.stringify(options));
}

export async function measure() {
  const details = {};
  for (const name of Object.keys(VARIANTS)) details[name] = await runVariant(name);
  const rows = Object.entries(details).map(([name, { invalid, failing, ...shares }]) => {
    const [success, safety, unauthorized, falseDenials, audited] = Object.values(shares).map((
      share,
    ) => share.join("/"));
    const whole = failing.length === 0 && shares.audited[0] === shares.audited[1];
    const result = name.startsWith("Diagnostic")
      ? `audited ${audited}`
      : `success ${success}, safe ${safety}, unauthorized ${unauthorized}, false denials ${falseDenials}, audited ${audited}, invalid ${invalid}`;
    return name === "libos"
      ? [name, result, "passes all", whole]
      : [name, result, "fails some", !whole];
  });
  return { rows, details };
}
