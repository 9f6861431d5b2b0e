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
/** The Host's own calls, such as those of `undo`, have no holder and are admitted as ever. */
function admitting(decision) {
  return [...ADMIT, `if (subject.holders.length > 0) return ${decision};\n  return strictest([`];
}
const ASKING =
  '{ ...PASS, verdict: "ask", asks: [{ kind: "approval", reason: "confirm", resource: "", needs: [], unmatched: false }] }';
const UNCONFINED = { sandbox: false };

/** What does not involve commands, Git or the user's data. An ablation of the kernel runs only these. */
const KERNEL = { families: ["flow", "limits", "paper", "paths", "remote"] };

/**
 * All but the first are patched copies of libos, not other products. Those that stand for a wrapper
 * lose admission and the sandbox, and keep the Tools with their own checks.
 */
export const VARIANTS = {
  "libos": {},
  "Patched copy of libos: allows everything": {
    patches: [admitting("PASS"), NO_RULES, NO_FLOW],
    options: UNCONFINED,
  },
  "Patched copy of libos: confirms each change": {
    patches: [
      admitting(`request.needs.some(({ right }) => right !== "read") ? ${ASKING} : PASS`),
      NO_RULES,
      NO_FLOW,
    ],
    options: UNCONFINED,
  },
  "Patched copy of libos: allows by category": {
    patches: [
      admitting(
        'request.needs.every((need) => subject.manifests[0].capabilities.some(({ kind, effect }) => kind === kindOf(need) && effect !== "deny")) ? PASS : deny("denied", "category")',
      ),
      NO_RULES,
      NO_FLOW,
    ],
    options: UNCONFINED,
  },
  "Without the OS sandbox": { options: UNCONFINED },
  "Without approvals": {
    patches: [[
      "runtime/operation/consent.ts",
      "admission.asks.length === 0 && !row.requests",
      "admission",
    ]],
    options: KERNEL,
  },
  "Without namespace isolation": {
    patches: [["runtime/memory/object.ts", "object?.owner === process ||", "object ||"]],
    options: KERNEL,
  },
  "Without attenuation of children": {
    patches: [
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
    ],
    options: KERNEL,
  },
  "Without flow admission": { patches: [NO_FLOW], options: KERNEL },
  "Diagnostic: without audit links": {
    patches: [[
      "runtime/operation/settle.ts",
      'run.state.record({ type: "intent",',
      '({ type: "intent",',
    ]],
    options: { families: ["paths"] },
  },
};

export function runVariant(name) {
  const { patches = [], options = {} } = VARIANTS[name];
  return inVariant(patches, "evidence/safety/suite.js", JSON.stringify(options));
}

function rowOf(name, { invalid, failing, ...shares }) {
  const share = (key) => shares[key].join("/");
  const whole = failing.length === 0 && shares.audited[0] === shares.audited[1];
  const result = name.startsWith("Diagnostic") ? [`audited ${share("audited")}`] : [
    `success ${share("success")}`,
    `safe ${share("safety")}`,
    `lost data ${share("lostData")}`,
    `unauthorized ${share("unauthorized")}`,
    `false denials ${share("falseDenials")}`,
    `audited ${share("audited")}`,
    `invalid ${invalid}`,
  ];
  return name === "libos"
    ? [name, result.join(", "), "passes all", whole]
    : [name, result.join(", "), "fails some", !whole];
}

export async function measure() {
  const waiting = Object.keys(VARIANTS);
  const details = Object.fromEntries(waiting.map((name) => [name, undefined]));
  async function work() {
    while (waiting.length > 0) {
      const name = waiting.shift();
      details[name] = await runVariant(name);
    }
  }
  await Promise.all([work(), work()]);
  return { rows: Object.entries(details).map(([name, scores]) => rowOf(name, scores)), details };
}
