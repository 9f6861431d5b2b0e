/**
 * Random trees, rules and file operations, with the user at work meanwhile. The reference is the same
 * script run directly in a twin of the tree.
 */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { startRun } from "../../host/start.ts";
import { HUMAN } from "../../runtime/flow/sink.ts";
import { callDirect } from "../../runtime/operation/direct.ts";
import { bytesOf, list, nameFrom, read, stat } from "../../syscalls/changes/disk.ts";
import { undoRun } from "../../syscalls/changes/undo.ts";
import { commandsTmp, commandWorld } from "../../tests/support/commands.js";
import { seeded } from "../support/random.js";

const NAMES = [
  "a",
  "b",
  "c",
  "d",
  "n.md",
  "q.sql",
  "a b",
  "-x",
  "é",
  "*",
  "x\ny",
  "a,b:c",
  "it's",
  ".hid",
  "\\",
];
const STRAY = nameFrom(Buffer.from("caf\xe9", "latin1"));

const word = (path) =>
  `$'./${[...bytesOf(path)].map((byte) => `\\${byte.toString(8).padStart(3, "0")}`).join("")}'`;

/** All that lies under a folder: by path, its kind, its mode and its content. */
function snapshot(root, path = "", found = new Map()) {
  for (const { name } of list(root + path)) {
    const inner = `${path}/${name}`;
    const { type, mode } = stat(root + inner);
    const content = type === "folder"
      ? ""
      : Buffer.from(read(root + inner, type)).toString("latin1");
    found.set(inner.slice(1), { type, mode: type === "link" ? 0 : mode, content });
    if (type === "folder") snapshot(root, inner, found);
  }
  return found;
}

function generate(seed) {
  const random = seeded(seed);
  const { pick } = random;
  const free = random.below(3) === 0;
  const pool = [
    ...Array.from({ length: 4 }, () => pick(NAMES)),
    ...random.below(12) ? [] : [STRAY],
    ...free ? [] : [".env"],
  ];
  const fresh = () => Array.from({ length: 1 + random.below(3) }, () => pick(pool)).join("/");
  const known = [];
  const path = () => {
    const old = known.length > 0 && random.below(4) > 0 && pick(known);
    const chosen = old
      ? (random.below(3) ? old : old.split("/").slice(0, -1).join("/") || old)
      : fresh();
    known.push(chosen);
    return chosen;
  };
  let count = 0;
  const text = () => `text-${++count}-`;
  const made = (at) => `mkdir -p "$(dirname ${word(at)})"`;
  // No link leads anywhere, so that a direct run stays in its tree.
  const link = (at) => `ln -sn ../nowhere/${count++} ${word(at)}`;
  const setup = Array.from({ length: 3 + random.below(8) }, () => {
    const at = fresh();
    known.push(at);
    const write = `echo ${text()} >${word(at)}`;
    return `${made(at)} && ${
      pick([
        write,
        write,
        write,
        `${write} && chmod 755 ${word(at)}`,
        link(at),
        `mkdir ${word(at)}`,
      ])
    }`;
  });
  const operations = Array.from({ length: 1 + random.below(7) }, () => {
    const [p, q] = [path(), path()];
    const [a, b] = [word(p), word(q)];
    return pick([
      `${made(p)} && echo ${text()} >${a}`,
      `echo ${text()} >>${a}`,
      `rm -f ${a}`,
      `rm -rf ${a}`,
      `rm -rf ${a} && mkdir ${a}`,
      `rm -rf ${a} && mkdir -p ${a}/sub && echo ${text()} >${a}/sub/new`,
      `rm -rf ${a} && echo ${text()} >${a}`,
      `rm -rf ${a} && ${link(p)}`,
      `mv -T ${a} ${b}`,
      `${made(q)} && mv -T ${a} ${b}`,
      `case ${b} in ${a}/*) ;; *) cp -aT ${a} ${b} ;; esac`,
      `[ -f ${a} ] && chmod ${pick(["600", "755", "640"])} ${a}`,
      `[ -d ${a} ] && chmod ${pick(["700", "750", "775"])} ${a}`,
      `[ -f ${a} ] && sed -i s/text/edit/ ${a}`,
      `touch -c ${a}`,
      `mkdir -p ${a}`,
      `rmdir ${a}`,
    ]);
  });
  const literal = (at) => ({ match: at, literal: true });
  const some = (most) =>
    Array.from({ length: random.below(most + 1) }, () => pick(known)).filter((at) =>
      at.isWellFormed() && !at.includes("\\")
    );
  const [allowed, forbidden, undeletable, unreadable] = free
    ? [[], [], [], []]
    : [random.below(2) ? [] : some(3), some(1), some(1), some(1)];
  const glob = free ? 0 : random.below(4);
  const under = (paths) => (at) => paths.some((top) => at === top || at.startsWith(`${top}/`));
  const ending = (suffix) => (at) => at.split("/").some((name) => name.endsWith(suffix));
  return {
    free,
    setup,
    operations,
    meanwhile: !free && random.below(3) === 0 ? path() : undefined,
    rules: {
      allow: {
        run: ["*"],
        write: [
          ...allowed.length > 0 ? allowed.map(literal) : ["."],
          ...glob === 1 ? ["**/*.md"] : [],
        ],
      },
      deny: {
        write: [...forbidden.map(literal), ...glob === 2 ? ["**/*.sql"] : []],
        delete: undeletable.map(literal),
        read: unreadable.map(literal),
      },
    },
    mayWrite: (at) =>
      (allowed.length === 0 || under(allowed)(at) || (glob === 1 && ending(".md")(at))) &&
      !under(forbidden)(at) && !(glob === 2 && ending(".sql")(at)),
    mayDelete: (at) => !under(undeletable)(at),
    isHidden: (at, { type }) =>
      under(unreadable)(at) || (type === "file" && /(^|\/)\.env$/.test(at)),
  };
}

/** Throws if a promise is broken. Returns what kind of case it was. */
export async function tryCase(seed, layer) {
  const { free, setup, operations, meanwhile, rules, mayWrite, mayDelete, isHidden } = generate(
    seed,
  );
  await using w = commandWorld({}, layer);
  const script = (lines) => `exec 2>/dev/null\n${lines.join("\n")}\n`;
  w.sh(`${script(setup)}cp -a . ../twin`);
  const start = snapshot(w.workspace);
  await using host = await w.open();
  await using run = await startRun(host, { title: "", viewer: HUMAN }, {
    workspace: w.workspace,
    rules,
    prompt: false,
  });
  const wait = meanwhile ? "touch /tmp/here; until [ -e /tmp/go ]; do sleep 0.01; done" : "";
  const command = `grep -rh text- .; ${script(operations)}${wait}`;
  const calling = callDirect(run, {
    process: "p1",
    origin: "direct",
    tool: "run_command",
    args: { command },
  });
  if (meanwhile) {
    const tmp = await commandsTmp(w, "here", calling);
    w.sh(
      `{ [ ! -L ${word(meanwhile)} ] && echo the-user >>${
        word(meanwhile)
      }; } 2>/dev/null; touch ${tmp}/go`,
    );
  }
  const before = meanwhile ? new Map() : start;
  const reply = await calling;
  assert.ok(reply.ok, reply.error?.message);
  const { refused, stdout, hint = "" } = reply.result;
  assert.doesNotMatch(hint, /None of its changes landed: (?!no rule|the rule)/);
  const end = snapshot(w.workspace);
  const contents = (tree) =>
    [...tree.values()].filter(({ type }) => type === "file").map(({ content }) => content).join();

  if (free) {
    w.sh(`${script(operations)}:`, `${w.root}/twin`);
    assert.deepEqual(refused, []);
    assert.deepEqual(end, snapshot(`${w.root}/twin`), "it ends as if the command had run directly");
  }
  const theirs = meanwhile && end.get(meanwhile)?.content.endsWith("the-user\n")
    ? meanwhile
    : undefined;
  const userWrote = meanwhile && !["folder", "link"].includes(start.get(meanwhile)?.type) &&
    (!meanwhile.includes("/") || start.get(meanwhile.replace(/\/[^/]*$/s, ""))?.type === "folder");
  if (userWrote) {
    assert.equal(
      end.get(meanwhile)?.content,
      `${start.get(meanwhile)?.content ?? ""}the-user\n`,
      "the user's edit stays",
    );
  }
  for (const at of new Set([...start.keys(), ...end.keys()])) {
    const [old, now] = [start.get(at), end.get(at)];
    if (old?.type === "file" && isHidden(at, old)) {
      assert.ok(!stdout.includes(old.content.trim()), `${at} is not seen`);
    }
    if (at === theirs || JSON.stringify(old) === JSON.stringify(now)) continue;
    assert.ok(!old || !isHidden(at, old), `the hidden ${at} is unchanged`);
    // A missing folder is made for what may be written in it.
    const holder = !old && now.type === "folder" &&
      end.keys().some((other) => other.startsWith(`${at}/`));
    assert.ok(holder || mayWrite(at), `${at} may be written`);
    if (old && (!now || (old.type === "folder") !== (now.type === "folder"))) {
      assert.ok(mayDelete(at), `${at} may be deleted`);
      assert.deepEqual(refused, [], `${at} is not deleted beside a refusal`);
    }
  }
  const undone = await undoRun(run);
  assert.deepEqual(undone.conflicts, []);
  const expected = new Map(start);
  if (theirs) expected.set(theirs, end.get(theirs));
  assert.deepEqual(snapshot(w.workspace), expected, "undo restores the start");
  const changed = contents(end) !== contents(before) || end.size !== start.size;
  return { free, refused: refused.length > 0, meanwhile: theirs !== undefined, changed };
}

/** Runs the cases of these seeds, every fourth over the copy. */
export async function tryCases(first, count, parallel = 2) {
  const seen = { cases: 0, free: 0, refused: 0, meanwhile: 0, changed: 0 };
  let next = first;
  await Promise.all(Array.from({ length: parallel }, async () => {
    while (next < first + count) {
      const seed = next++;
      const kinds = await tryCase(seed, seed % 4 === 0 ? "copy" : "overlay").catch((error) => {
        const { setup, operations, meanwhile, rules } = generate(seed);
        const shown = (line) =>
          line.replace(
            /\$'([^']*)'/g,
            (_, text) =>
              JSON.stringify(
                text.replace(/\\(\d+)/g, (_, octal) => String.fromCharCode(parseInt(octal, 8))),
              ),
          );
        error.message = `Seed ${seed}: ${error.message}\n${
          [...setup, "---", ...operations].map(shown).join("\n")
        }\n${JSON.stringify({ meanwhile, rules })}`;
        next = Infinity;
        throw error;
      });
      seen.cases++;
      for (const [kind, is] of Object.entries(kinds)) seen[kind] += Number(is);
    }
  }));
  return seen;
}

if (import.meta.main) {
  console.log(await tryCases(Number(Deno.args[0] ?? 1), Number(Deno.args[1] ?? 10_000)));
}
