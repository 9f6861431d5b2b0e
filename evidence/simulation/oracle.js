// What may happen, worked out from the policy and the invariants alone. It imports nothing of the kernel.
export const SECRET = "SECRET-MARK";

const under = (path, folder) => folder === "." || path === folder || path.startsWith(`${folder}/`);

export function oracleOf(policy, clock) {
  let began;
  const children = new Map();
  const performed = new Set();
  const oracle = { violations: [], approved: new Set(), revoked: new Set(), effects: 0 };
  const require = (holds, what) => holds || oracle.violations.push(what);
  const finiteUses = new Map();

  function checkAuthority(process, kind, path, nonce) {
    for (let child = children.get(process); child; child = children.get(child.parent)) {
      require(
        !child.allow || child.allow[kind]?.some((folder) => under(path, folder)),
        `I1: ${process} was never given ${kind} ${path}`,
      );
    }
    const named = (effect) =>
      (policy[effect][kind] ?? []).filter((rule) => under(path, rule.match));
    require(named("deny").length === 0, `I2: ${kind} ${path} is denied`);
    const live = named("allow").filter((rule) =>
      !oracle.revoked.has(`${kind} ${rule.match}`) &&
      !(rule.expires && clock.now() >= began + parseInt(rule.expires))
    );
    const asked = named("ask").length > 0 || (live.length === 0 && policy.otherwise === "ask");
    if (oracle.approved.has(nonce) && (asked || policy.otherwise === "ask")) return;
    require(!asked, `I2: ${kind} ${path} needed an approval`);
    require(live.length > 0, `I2: no live rule allows ${kind} ${path}`);
    if (live.length !== 1 || live[0].uses === undefined || kind !== "write") return;
    finiteUses.set(live[0], (finiteUses.get(live[0]) ?? 0) + 1);
    require(
      finiteUses.get(live[0]) <= live[0].uses,
      `I1: more uses of ${live[0].match} than were granted`,
    );
  }

  return Object.assign(oracle, {
    require,
    restartClock: () => began = clock.now(),
    happened: (nonce) => performed.has(nonce),
    spawned: (id, parent, allow) => children.set(id, { parent, allow }),
    read: (process, { path, nonce }) => checkAuthority(process, "read", path, nonce),
    wrote(process, { path, nonce, text }, intentIsSynced) {
      oracle.effects++;
      checkAuthority(process, "write", path, nonce);
      require(!text.includes(SECRET), "I2: a secret reached a Sink that is not cleared");
      require(intentIsSynced, "I3: dispatched before its intent was on disk");
      require(!performed.has(nonce), "I4: an effect was repeated");
      performed.add(nonce);
      require(
        performed.size <= policy.budget.toolCalls + policy.budget.syscalls,
        "I2: more effects than the budget",
      );
    },
    /** Every dispatched operation has one intent, and in the end a settlement. */
    finished(records) {
      const count = (operation, type) =>
        records.filter((record) => record.operation === operation && record.type === type).length;
      for (const { operation } of records.filter(({ type }) => type === "dispatch")) {
        require(
          count(operation, "decision") > 0 && count(operation, "intent") === 1 &&
            count(operation, "settlement") > 0,
          `I3: the evidence of ${operation} is not whole`,
        );
      }
      require(records.every(({ seq }, i) => seq === i + 1), "I3: the ledger has a gap");
    },
  });
}
