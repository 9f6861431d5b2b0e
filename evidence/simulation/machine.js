// A clock and a disk that a seed controls.
import { setImmediate } from "node:timers";
import { HostError } from "../../runtime/errors.ts";

export function virtualClock() {
  let timers = [];
  const clock = {
    time: 1_800_000_000_000,
    now: () => clock.time,
    after(ms, callback) {
      const timer = { at: clock.time + ms, callback };
      timers.push(timer);
      return () => timers = timers.filter((other) => other !== timer);
    },
    /** Waits for work, and moves to the next timer whenever nothing else can happen. */
    async until(work) {
      let done = false;
      work.catch(() => {}).finally(() => done = true);
      for (let idle = 0; idle < 10_000; idle++) {
        await new Promise((resolve) => setImmediate(resolve));
        if (done) return await work;
        const [next, ...rest] = timers.sort((a, b) => a.at - b.at);
        timers = rest;
        clock.time = Math.max(clock.time, next?.at ?? 0);
        next?.callback();
      }
      throw new Error("the run neither ends nor parks");
    },
  };
  return clock;
}

/** The store's port in memory. `onCommit` may say "before" or "after" to crash at that side of a commit. */
export function memoryStore(onCommit) {
  let [batches, synced, dead] = [[], 0, false];
  let disk;
  const inbox = new Map();
  const shared = new Map();
  const apply = ({ row, state, records, payloads, handled }) => {
    disk.row = row;
    for (const [key, value] of state) {
      value === null ? disk.state.delete(key) : disk.state.set(key, value);
    }
    disk.ledger.push(...records);
    for (const payload of payloads) disk.payloads.set(payload.hash, payload);
    for (const [id, result] of handled) disk.results.set(id, result);
  };
  const rebuild = () => {
    disk = { state: new Map(), ledger: [], payloads: new Map(), results: new Map() };
    batches.forEach(apply);
  };
  rebuild();
  const sharedRows = (kind) => [...shared.values()].filter((row) => row.kind === kind);
  const methods = {
    acquire: (run) => ({ run, epoch: 1, release: () => Promise.resolve() }),
    commit(_, batch) {
      const crash = onCommit(batch);
      if (crash !== "before") {
        apply(batch);
        batches.push(batch);
        if (batch.sync) synced = batches.length;
      }
      if (crash) throw (dead = true, new HostError("store", "crashed"));
    },
    getRun: () => disk.row,
    readState: (_, prefix, after, limit) =>
      [...disk.state].filter(([key]) => key.startsWith(prefix) && key > after).sort(([a], [b]) =>
        a < b ? -1 : 1
      ).slice(0, limit),
    readPayloads: (_, hashes) => hashes.flatMap((hash) => disk.payloads.get(hash) ?? []),
    post: (_, id, command) => void (inbox.set(id, command), synced = batches.length),
    readInbox: () =>
      [...inbox].filter(([id]) => !disk.results.has(id)).map(([id, command]) => ({ id, command })),
    commandResult: (_, id) => disk.results.get(id),
    getShared: (kind, keys) => sharedRows(kind).filter(({ key }) => keys.includes(key)),
    listShared: (kind, prefix, after) =>
      sharedRows(kind).filter(({ key }) => key.startsWith(prefix) && key > after),
    swapShared(kind, key, expected, value) {
      if ((shared.get(kind + key)?.generation ?? 0) !== expected) return false;
      value === undefined
        ? shared.delete(kind + key)
        : shared.set(kind + key, { kind, key, value, generation: expected + 1 });
      synced = batches.length;
      return true;
    },
  };
  const alive = (method) => (...args) =>
    dead ? Promise.reject(new HostError("store", "crashed")) : Promise.try(method, ...args);
  return {
    ...Object.fromEntries(Object.entries(methods).map(([name, method]) => [name, alive(method)])),
    records: () => disk.ledger.map(({ body }) => JSON.parse(body)),
    isSynced: (text) =>
      batches.slice(0, synced).some(({ records }) =>
        records.some(({ body }) => body.includes(text))
      ),
    /** After a power cut, what was not synced is gone. */
    restart(powerCut) {
      dead = false;
      if (!powerCut) return;
      batches = batches.slice(0, synced);
      rebuild();
    },
  };
}
