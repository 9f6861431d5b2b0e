// The parsers that we wrote, on seeded input, and the stated limits, just past their edges.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { safe } from "../cli/terminal/print.ts";
import { compilePattern, segmentsOf } from "../runtime/authority/pattern.ts";
import { patternProblem } from "../runtime/authority/policy.ts";
import { joinWords, RULE_KINDS, splitWords } from "../runtime/authority/resource.ts";
import { CallError } from "../runtime/errors.ts";
import { LIMITS } from "../runtime/limits.ts";
import { parseSkill } from "../skills/front-matter.ts";
import { FILE_BYTES } from "../syscalls/files/read.ts";
import { replaceIn } from "../syscalls/files/replace.ts";
import { gitPath, shownPath } from "../syscalls/git/paths.ts";
import { BadReply } from "../syscalls/model/adapter.ts";
import { chatReader } from "../syscalls/model/chat/reply.ts";
import { readReply } from "../syscalls/model/events.ts";
import { LINE_CHARS, parseLine } from "../syscalls/shell/line.ts";
import { decodeFile, encodeLike } from "../syscalls/kit/text.ts";
import { LIMITS as WASM } from "../wasm-tools/protocol.ts";
import { compileSource } from "../wasm-tools/source.ts";
import { byGoal, call, DENO_ENV, LAUNCHER, world } from "./support/world.js";

const fuzz = (name, arbitrary, check, numRuns = 2000) =>
  Deno.test(`fuzzing: ${name}`, () =>
    fc.assert(fc.asyncProperty(arbitrary, async (value) => void await check(value)), {
      seed: 1,
      numRuns,
    }));
const from = (...pieces) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 24 }).map((parts) => parts.join(""));
const orRefused = (type, work) =>
  Promise.try(work).catch((error) => assert.equal(error.constructor, type, error.stack));

fuzz(
  "bytes that read as UTF-8, UTF-16 or Western text are saved again unchanged",
  fc.oneof(
    fc.uint8Array(),
    from("a", "\xc3\xa9", "\xe9", "\xff\xfe", "a\0", "\xef\xbb\xbf").map((text) =>
      Buffer.from(text, "latin1")
    ),
  ),
  async (bytes) => {
    const decoded = decodeFile(bytes);
    if (/^utf|1252/.test(decoded?.encoding)) {
      assert.deepEqual([
        ...await encodeLike(decoded, decoded.exact ?? decoded.text),
      ], [...bytes]);
    }
  },
);

fuzz(
  "an edit is a replacement, whatever the line ends",
  fc.tuple(from("a", "b", "\n", "\r\n"), from("a", "b", "\n"), from("c", "\n")),
  ([text, old, next]) =>
    old && orRefused(CallError, () => {
      assert.equal(
        replaceIn({ text }, { old, new: next, all: true }, "").replaceAll("\r", ""),
        text.replaceAll("\r", "").replaceAll(old, next),
      );
    }),
);

fuzz(
  "words survive quoting, and a shell reads them as we do",
  fc.array(fc.oneof(fc.string(), from("'", '"', "\\", " ", "$", "\n", "a"))),
  (words) => {
    assert.deepEqual(splitWords(joinWords(words)), words);
    assert.deepEqual(parseLine(joinWords(["x", ...words]), "/").commands, [["x", ...words]]);
  },
);

fuzz(
  "a command line is taken apart or refused",
  from(
    "a",
    " ",
    ";",
    "&&",
    "|",
    "$(",
    ")",
    "(",
    "`",
    "'",
    '"',
    "<<",
    ">",
    "\n",
    "{",
    "}",
    "\\",
    "#",
    "*",
    "=",
    "if ",
    "cd ",
  ),
  (text) => orRefused(CallError, () => parseLine(text, "/")),
);

fuzz(
  "a valid rule compiles and matches",
  fc.tuple(
    fc.constantFrom(...RULE_KINDS),
    from("a", "*", "**", "/", ".", "[", "]", "{", "}", ",", "(", "\\", ":", "!", " "),
  ),
  ([kind, pattern]) => {
    if (!patternProblem(kind, pattern)) {
      assert.equal(
        typeof compilePattern({ kind, pattern }, "/w").test(
          segmentsOf(kind, `${"a".repeat(60)}/a.b`, "/w"),
        ),
        "boolean",
      );
    }
  },
);

fuzz(
  "an event stream is read or refused, however it is cut",
  fc.tuple(
    from(
      "data: ",
      "\n",
      "\r\n",
      "{",
      "}",
      "[DONE]",
      ": x",
      "null",
      '{"choices":[{"delta":{"content":"é","tool_calls":[{"function":{"arguments":"{"}}]}}]}',
    ),
    fc.nat(40),
  ),
  ([text, cut]) =>
    orRefused(BadReply, async () => {
      const bytes = Buffer.from(text);
      const reader = chatReader("m", { onText() {}, onReasoning() {} });
      await readReply(
        new Response(ReadableStream.from([bytes.subarray(0, cut), bytes.subarray(cut)])),
        reader,
        () => {},
      );
      reader.reply();
    }),
);

fuzz(
  "front matter loads or is refused",
  from("---\n", "name: ", "description: ", "a", ": ", "\n", " ", ">", "*", "&", '"', "[", "\r\n"),
  (text) => orRefused(Error, () => parseSkill(`---\n${text}\n---`, "folder")),
);

fuzz(
  "a Tool's source compiles or is refused",
  from(
    "export ",
    "function run(){}",
    "const a",
    ": T",
    "=",
    "import",
    "(",
    ")",
    "`",
    "/",
    "{",
    "}",
    ";",
    "enum ",
    "\n",
  ),
  (text) => orRefused(CallError, () => compileSource(text)),
  500,
);

fuzz(
  "a Git path is taken back as it was shown",
  from("a", "\xe9", "\xc3\xa9", '"', "\\", "1", " ").filter(Boolean),
  (path) => {
    const place = { top: "/w", workspace: "/w" };
    assert.equal(gitPath(place, "/w", shownPath(place, path)), path);
  },
);

fuzz(
  "no control reaches a terminal",
  fc.string({ unit: "binary" }),
  (text) => assert.doesNotMatch(safe(text).replace(/[\n\t]/g, ""), /\p{Cc}/u),
);

Deno.test("each limit refuses just past its edge, under a cap on memory and time", async () => {
  await using w = world({
    big: "",
    "big.yaml": `#${"x".repeat(4 * 1024 * 1024)}`,
    "many.json": JSON.stringify({ allow: { read: Array(LIMITS.rules + 1).fill("a") } }),
    "big.wasm": "",
  });
  Deno.truncateSync(w.path("big"), FILE_BYTES + 1);
  Deno.truncateSync(w.path("big.wasm"), WASM.pluginBytes + 1);
  const deeper = call("fork_process", { goal: "deep", wait: true });
  w.model(
    byGoal({
      wide: [{ calls: Array(LIMITS.callsPerReply + 1).fill(["now", {}]) }],
      deep: [deeper],
    }),
  );
  const past = (limit) => "x".repeat(limit + 1);
  const cases = [
    [["run", "-"], past(LIMITS.messageChars), /limit is 1000000/],
    [["run", "wide"], "", /128 calls at most/],
    [["run", "deep"], "", /nested 8 deep/],
    [
      ["call", "write_file", "-"],
      JSON.stringify({ path: "a", content: past(LIMITS.argumentChars) }),
      /may have 16777216/,
    ],
    [["call", "read_file", "-"], JSON.stringify({ path: past(4096) }), /1 to 4096/],
    [["call", "read_file", '{"path":"big"}'], "", /limit is 134217728/],
    [["call", "run_command", "-"], JSON.stringify({ command: past(LINE_CHARS) }), /1 to 100000/],
    [
      ["call", "run_command", "-"],
      JSON.stringify({ command: "a;".repeat(2002) }),
      /more than 2000 parts/,
    ],
    [
      ["call", "create_tool", "-"],
      JSON.stringify({ name: "t", description: "", source: past(WASM.sourceChars) }),
      /may have 524288/,
    ],
    [
      ["call", "write_memory", "-"],
      JSON.stringify({ namespace: "n", name: "n", content: past(1_000_000) }),
      /1000000/,
    ],
    [["call", "now", "--policy", "big.yaml"], "", /limit is 4194304/],
    [["call", "now", "--policy", "many.json"], "", /20000/],
    [["call", "now", "--plugin", "big.wasm"], "", /at most 33554432/],
    [["call", "now", "--allow-read", past(LIMITS.patternChars)], "", /at most 4096/],
    [["call", "now", "--allow-read", "*a*a*a*"], "", /at most 3 stars/],
  ];
  for (const [args, input, said] of cases) {
    const capped = [
      "-c",
      'ulimit -d 2000000; ulimit -t 30; exec "$@" <../input 2>&1',
      "sh",
      Deno.execPath(),
      ...LAUNCHER,
      ...args,
    ];
    w.write("../input", input);
    const { stdout } = await new Deno.Command("sh", {
      args: capped,
      cwd: w.workspace,
      env: { ...DENO_ENV, ...w.env },
    }).output();
    assert.match(new TextDecoder().decode(stdout).slice(0, 20_000), said);
  }
});
