import assert from "node:assert/strict";
import { parse } from "smol-toml";
import { libos, terminal } from "../support/terminal.js";
import { processesWith, until, world } from "../support/world.js";
import { KEY, strictIn } from "../syscalls/model/strict/server.js";

const wrap = (w, flags, script) => w.libos("wrap", ...flags, "--", "sh", "-c", script);
const last = async (w) => (await w.libos("show", "last", "--json")).json();

/** Starts a script, and returns once it has printed its first line. */
async function started(w, flags, script) {
  const child = w.spawn(["wrap", ...flags, "--", "sh", "-c", script]);
  const stderr = new Response(child.stderr).text();
  let stdout = "";
  const read = child.stdout.pipeThrough(new TextDecoderStream())
    .pipeTo(new WritableStream({ write: (text) => void (stdout += text) }));
  await until(() => stdout.includes("\n"), "the program's first line");
  const ended = Promise.all([child.status, stderr, read])
    .then(([{ code }, stderr]) => ({ code, stdout, stderr }));
  return { child, ended };
}

Deno.test("a program gets pipes and gives its exit code; secrets are unseen; resume admits what was refused; undo restores", async () => {
  await using w = world({ ".env": "KEY=hunter2", "src/a": "old\n" });
  const script = "ls -A >/dev/stderr; cat; cat .env; echo new >src/a; echo out >b; exit 7";
  const policy = JSON.stringify({ allow: { read: ["."], write: ["src"] } });
  const flags = ["--policy", w.write("../policy.json", policy)];
  const child = w.spawn(["wrap", ...flags, "--", "sh", "-c", script], { stdin: "piped" });
  const bytes = Uint8Array.from({ length: 300_000 }, (_, i) => i % 251);
  const [{ code, stdout, stderr }] = await Promise.all([
    child.output(),
    ReadableStream.from([bytes]).pipeTo(child.stdin),
  ]);
  assert.deepEqual([code, stdout], [7, bytes]);
  assert.match(new TextDecoder().decode(stderr), /^src\n.*\.env: No such[^]*exit code 7[^]*resume/);
  assert.deepEqual([w.read("src/a"), w.exists("b")], ["new\n", false]);

  assert.deepEqual(await last(w).then(({ status, error }) => [status, error.split("\n")[0]]), [
    "failed",
    "sh ended with exit code 7.",
  ]);

  assert.equal((await w.libos("resume", "last", "--allow-write", "b")).code, 1);
  assert.equal(w.read("b"), "out\n");
  assert.match((await w.libos("diff", "last")).stdout, /^\+out$[^]*^\+new$/m);
  await w.libos("undo", "last");
  assert.deepEqual([w.read("src/a"), w.exists("b")], ["old\n", false]);
  assert.equal((await w.libos("audit", "verify")).code, 0);
});

Deno.test("changes that ask wait with exit code 3, and the program runs once; its home lasts", async () => {
  await using w = world();
  const script = "echo x >>~/runs; cp ~/runs a";
  assert.deepEqual([(await wrap(w, [], script)).code, w.exists("a")], [3, false]);
  await w.libos("approve", (await last(w)).requests[0].id);
  assert.deepEqual([(await w.libos("resume", "last")).code, w.read("a")], [0, "x\n"]);
  assert.equal((await wrap(w, [], "cat ~/runs")).stdout, "x\n");
  w.write("other/a", "");
  assert.equal((await wrap(w, ["-C", "other"], "cat ~/runs")).stdout, "");
});

Deno.test("model calls pass with the real key, which the program never sees, and stop at the budget", async () => {
  await using w = world({
    "agent.js": `
      const { OPENAI_BASE_URL: url, OPENAI_API_KEY: key } = Deno.env.toObject();
      const messages = [{ role: "user", content: "hi" }];
      const body = JSON.stringify({ model: "strict", messages });
      for (let status = 200; status === 200;) {
        const headers = { authorization: "Bearer " + key };
        const response = await fetch(url + "/chat/completions", { method: "POST", headers, body });
        console.log(status = response.status, await response.text());
      }`,
  });
  const model = strictIn(w, ["Hello."]);
  const script = `env; cat /proc/*/environ /proc/*/cmdline; ${Deno.execPath()} run -A agent.js`;
  const { stdout, stderr } = await wrap(w, ["--max-steps", "2"], script);
  assert.match(stdout, /OPENAI_API_KEY=libos-placeholder[^]*Hello\..*\n200 .*\n4\d\d .*budget/);
  assert.equal((stdout + stderr).includes(KEY), false);
  const { usage } = await last(w);
  assert.deepEqual([usage.llmCalls, usage.tokens], [2, model.billed.input + model.billed.output]);
});

Deno.test("a reply's first piece reaches the program while the rest is still to come", async () => {
  await using w = world();
  const seen = Promise.withResolvers();
  async function* pieces() {
    yield 'data: {"choices":[{"delta":{"content":"first"}}]}\n\n';
    await seen.promise;
    yield "data: [DONE]\n\n";
  }
  const headers = { "content-type": "text/event-stream" };
  w.model(() =>
    new Response(ReadableStream.from(pieces()).pipeThrough(new TextEncoderStream()), { headers })
  );
  const body = JSON.stringify({ model: "scripted", stream: true, messages: [] });
  const { ended } = await started(
    w,
    [],
    `curl -sN "$OPENAI_BASE_URL/chat/completions" -d '${body}'`,
  );
  seen.resolve();
  assert.match((await ended).stdout, /first[^]*DONE/);
});

Deno.test("a program that may read secrets has another home, and reaches no model that is not cleared", async () => {
  const sinks = [{ match: "shell:sh", trust: "trusted" }];
  await using w = world({ ".env": "KEY=hunter2", "config.json": JSON.stringify({ sinks }) });
  const model = strictIn(w, ["Hello."]);
  const body = JSON.stringify({ model: "strict", messages: [{ role: "user", content: "hi" }] });
  const ask = `curl -s "$OPENAI_BASE_URL/chat/completions" -d '${body}'`;
  const cleared = ["--config", "config.json", "--no-prompt"];
  assert.match((await wrap(w, cleared, `cp .env ~/kept; ${ask}`)).stdout, /not cleared|secret/);
  Deno.removeSync(w.path(".env"));
  assert.match((await wrap(w, cleared, `cat ~/kept; ${ask}`)).stdout, /^KEY=hunter2.*error/);
  assert.equal(model.requests.length, 0);
  assert.match((await wrap(w, [], `cat ~/kept; ${ask}`)).stdout, /^\{.*Hello\./);
});

Deno.test("a connection that asks is answered from another terminal", async () => {
  const options = { hostname: "127.0.0.1", port: 0, onListen() {} };
  await using site = Deno.serve(options, () => new Response("page"));
  await using w = world();
  const url = `http://127.0.0.1:${site.addr.port}/`;
  const { ended } = await started(w, [], `echo; curl -s --noproxy '' ${url}`);
  const { id } = await until(async () => (await w.libos("approvals", "--json")).json()[0]);
  await w.libos("approve", id);
  const { stdout, stderr } = await ended;
  assert.equal(stdout, "\npage");
  assert.match(stderr, /connect 127\.0\.0\.1:\d+ waits.*libos approve/);
});

Deno.test("where the program draws the screen, a waiting connection is told on the top row", async () => {
  const options = { hostname: "127.0.0.1", port: 0, onListen() {} };
  await using site = Deno.serve(options, () => new Response("page"));
  await using w = world();
  const fetch = `curl -s --noproxy '' http://127.0.0.1:${site.addr.port}/`;
  const script = `printf '\\033[?2004h\\n> '; ${fetch}; echo`;
  await using screen = await terminal(w, libos("wrap", "--", "sh", "-c", script));
  const [, id] = /libos approve (\w+)/.exec(await screen.see(/^libos: connect .* approve \w+\n/));
  await w.libos("approve", id);
  await screen.see(/^> page$/m);
});

for (const signal of ["INT", "TERM"]) {
  Deno.test(`SIG${signal} reaches the program, and what it then saves lands`, async () => {
    await using w = world();
    const script = `trap 'echo saved | tee a; exit 5' ${signal}; echo; while :; do sleep 0.1; done`;
    const { child, ended } = await started(w, ["--allow-write", "."], script);
    child.kill(`SIG${signal}`);
    const { code, stdout } = await ended;
    assert.deepEqual([code, stdout, w.read("a")], [5, "\nsaved\n", "saved\n"]);
  });
}

for (const layer of ["overlay", "copy"]) {
  Deno.test(`a program that is killed with libos has its changes offered by resume (${layer})`, async () => {
    const config = JSON.stringify(layer === "copy" ? { sandbox: { layer } } : {});
    await using w = world({ "old/a": "", "config.json": config });
    const mark = crypto.randomUUID();
    const script = `echo x >>log; rm -r old; echo; sleep 600 # ${mark}`;
    const { ended } = await started(w, ["--allow-write", ".", "--config", "config.json"], script);
    const isLibos = (pid) => /\/cli\//.test(Deno.readTextFileSync(`/proc/${pid}/cmdline`));
    for (const pid of processesWith(mark).filter(isLibos).reverse()) Deno.kill(pid, "SIGKILL");
    await ended;
    await until(() => processesWith(mark).length === 0, "the program's end");
    assert.deepEqual([w.exists("log"), w.exists("old")], [false, true]);
    const { code, stdout } = await w.libos("resume", "last");
    assert.deepEqual([code, w.read("log"), w.exists("old")], [0, "x\n", false]);
    assert.match(stdout, /libos was killed/);
  });
}

Deno.test("a program that runs out of time is stopped, and its work is kept for resume", async () => {
  await using w = world();
  const flags = ["--allow-write", ".", "--timeout", "5s"];
  const { code, stderr } = await wrap(w, flags, "echo x >a; sleep 600");
  assert.notEqual(code, 0);
  assert.match(stderr, /time ran out/);
  await w.libos("resume", "last", "--timeout", "5m");
  assert.equal(w.read("a"), "x\n");
});

Deno.test("a program's own install is readable, and nothing beside it", async () => {
  await using w = world();
  const main = '#!/bin/sh\nhere=$(dirname "$(readlink -f "$0")")\ncat "$here/../dep/a" "$1"';
  w.write("../tools/node_modules/dep/a", "dependency\n");
  w.write("../tools/notes", "private");
  Deno.chmodSync(w.write("../tools/node_modules/agent/main", main), 0o755);
  Deno.symlinkSync("node_modules/agent/main", `${w.root}/tools/agent`);
  w.env.PATH = `${w.root}/tools:${w.env.PATH}`;
  const { stdout } = await w.libos("wrap", "--", "agent", `${w.root}/tools/notes`);
  assert.equal(stdout, "dependency\n");
});

Deno.test("a known agent starts with settings that lead to the endpoint, and keeps its own after", async () => {
  await using w = world();
  const script = "#!/bin/sh\ncat ~/.codex/config.toml; echo mine >~/.codex/config.toml";
  Deno.chmodSync(w.write("codex", script), 0o755);
  const settings = parse((await w.libos("wrap", "--", "./codex")).stdout);
  assert.equal(
    settings.model_providers[settings.model_provider].base_url,
    "http://127.0.0.1:43129/v1",
  );
  assert.equal((await w.libos("wrap", "--", "./codex")).stdout, "mine\n");
});

Deno.test("what cannot be wrapped is refused with the reason, and only wrap starts a program", async () => {
  await using w = world();
  const refusals = [
    [["wrap", "--", "no-such-agent"], 2, /no-such-agent: it is not on your PATH/],
    [["wrap", "--no-sandbox", "--", "true"], 2, /needs the sandbox/],
    [["wrap", "--deny-run", "true", "--", "true"], 1, /deny run true|denies|forbids/],
    [["call", "wrap_program", '{"words":["true"]}'], 1, /only libos wrap starts it/],
  ];
  for (const [args, expected, reason] of refusals) {
    const { code, stderr } = await w.libos(...args);
    assert.match(stderr, reason);
    assert.equal(code, expected);
  }
});

Deno.test("on a terminal the program has one of its own, with sizes, Ctrl-C and Ctrl-Z, and its diff is asked about", async () => {
  await using w = world({
    "agent.sh": `trap 'echo interrupted' INT; trap 'stty size' WINCH
stty size; stty -echo; printf '\\033[?1049h'; echo ready
until read line; do :; done; echo "$line" >a; printf '\\033[c'`,
  });
  await using screen = await terminal(w, ":");
  await screen.say(libos("wrap", "--", "sh", "agent.sh"));
  await screen.see(/ready/);
  await screen.tmux("resize-window", "-x", "90", "-y", "40");
  await screen.see(/^40 90$/m);
  await screen.press("C-c");
  await screen.see(/interrupted/);
  await screen.press("C-z");
  await screen.see(/Stopped/);
  await screen.say('stty | grep -c -e -icanon -e -opost; fg; echo "exit $?"');
  await screen.see(/^0$/m);
  await until(async () => !(await screen.stty()).includes(" icanon"), "the program's return");
  await screen.say("héllo");
  // The other screen is left, and the terminal's answer to the last query has gone nowhere.
  const shown = await screen.see(/^50 100$[^]*\+héllo[^]*Yes, once/m);
  assert.doesNotMatch(shown, /\?\d+;\d/);
  await screen.press("y");
  await screen.see(/✓ landed[^]*\+héllo[^]*succeeded[^]*^exit 0/m);
  assert.equal(w.read("a"), "héllo\n");
});

Deno.test("with a terminal on one side and a pipe on the other, each stays what it is", async () => {
  await using w = world();
  const tell = 'for fd in 0 1 2; do [ -t $fd ] && printf "tty " || printf "pipe "; done; echo';
  const line = libos("wrap", "--", "sh", "-c", tell);
  await using screen = await terminal(w, `${line} >out; echo | ${line}`);
  await screen.see(/^pipe tty tty[^]*exit 0/m);
  assert.equal(w.read("out"), "tty pipe tty \n");
});

Deno.test("what a program types into its terminal does not reach the user's shell", async () => {
  await using w = world({
    "type.py": `import fcntl, os, termios
for fd in 0, os.open("/dev/tty", os.O_RDWR):
    try:
        for key in b"touch typed\\n": fcntl.ioctl(fd, termios.TIOCSTI, bytes([key]))
    except OSError: pass
print(os.fstat(0).st_dev, os.fstat(0).st_rdev)`,
  });
  await using screen = await terminal(w, ":");
  await screen.say(`${libos("wrap", "--", "/usr/bin/python3", "type.py")}; echo "ended $?"`);
  await screen.see(/^ended 0/m);
  await screen.say("stat -Lc 'ours %d %r' /dev/stdin");
  const shown = await screen.see(/^ours \d+ \d+/m);
  // Some kernels refuse the typing anyway, so the terminals are compared too.
  assert.notEqual(/(\d+ \d+)$/m.exec(shown)[1], /^ours (.*)/m.exec(shown)[1]);
  assert.throws(() => w.read("typed"), Deno.errors.NotFound);
});
