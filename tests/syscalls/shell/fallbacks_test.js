import assert from "node:assert/strict";
import { ANY, commandWorld, SANDBOX } from "../../support/commands.js";
import { byGoal, call, DENO_ENV, LAUNCHER, testWith } from "../../support/world.js";

const FILES = { "d/old": "1\n", a: "1\n", ".env": "hunter2" };
const COMMAND =
  "cat .env; echo 2 >>a; rm -r d; mkdir -p d n/m; echo 3 >n/m/f; ln -s a l; echo t >/tmp/t";

/** Runs the command, checks it and undoes it. Returns the kind of layer that it had. */
async function roundTrip(w) {
  const state = () => w.sh("find . -name .state -prune -o -printf '%p %y %m %l\\n' | sort; cat a");
  const before = state();
  const { stdout, run, hint, message } = await w.exec(COMMAND);
  assert.equal(stdout, "", message);
  assert.equal(w.sh("cat l n/m/f; ls d"), "1\n2\n3\n", hint);
  assert.equal((await w.undo(run)).ok, true);
  assert.equal(state(), before);
  return (await w.explain(run))[0].notes.find(({ topic }) => topic === "layer").detail.kind;
}

for (const program of ["mount", "nsenter"]) {
  testWith(SANDBOX, `where ${program} fails, a command runs over the copy`, async () => {
    await using w = commandWorld(FILES, "overlay");
    assert.equal(await roundTrip(w), "overlay");
    Deno.chmodSync(
      w.write(`../bin/${program}`, `#!/bin/sh\necho '${program}: not permitted' >&2; exit 1`),
      0o755,
    );
    w.env.PATH = `${w.root}/bin:${w.env.PATH}`;
    assert.equal(await roundTrip(w), "copy");
  });
}

testWith(
  SANDBOX,
  "changes land from a state folder on another file system, or in the workspace",
  async () => {
    await using w = commandWorld(FILES, "overlay");
    const other = w.env.LIBOS_STATE = Deno.makeTempDirSync({ dir: "/dev/shm" });
    try {
      await roundTrip(w);
    } finally {
      w.sh(`chmod -R u+rwX ${other}; rm -r ${other}`);
    }
    w.env.LIBOS_STATE = w.path(".state");
    await roundTrip(w);
    assert.equal((await w.exec("ls -A")).stdout, "a\nd\n");
  },
);

testWith(
  [...SANDBOX, "unshare"],
  "a landing that fills the disk is finished once there is room",
  async () => {
    await using w = commandWorld({}, "overlay");
    const model = w.model([
      call("run_command", {
        command: "for f in 1 2 3; do head -c 300000 /dev/zero >$f; done; rm old",
      }),
      "ok",
    ]);
    const libos = [Deno.execPath(), ...LAUNCHER].join(" ");
    const script =
      `mount -t tmpfs -o size=1m tmpfs . && cd "$PWD" && echo old >old && head -c 500000 /dev/zero >ballast
${libos} run go --allow-write . --allow-run '*' >/dev/null 2>&1; echo $?; ls old; rm ballast
${libos} resume last >/dev/null 2>&1; echo $?; ls -A; cat 1 2 3 | wc -c`;
    const options = {
      args: ["--map-root-user", "--mount", "sh", "-c", script],
      cwd: w.workspace,
      clearEnv: true,
      env: { ...DENO_ENV, ...w.env },
    };
    const { stdout } = await new Deno.Command("unshare", options).output();
    assert.equal(new TextDecoder().decode(stdout), "4\nold\n0\n1\n2\n3\n900000\n");
    assert.match(model.requests.at(-1).messages.at(-1).content, /Changed: 1, 2, 3\nDeleted: old/);
  },
);

testWith(SANDBOX, "a child's command lands only what the child may write", async () => {
  await using w = commandWorld({}, "overlay");
  const rights = { read: ["."], write: ["mine"], run: ["*"] };
  w.model(byGoal({
    go: [
      call("spawn_process", { goal: "child", allow: rights, wait: true }),
      "ok",
    ],
    child: [call("run_command", { command: "echo 1 >mine; echo 2 >other" }), "done"],
  }));
  const { status } = await w.run("go", { rules: ANY, prompt: false });
  assert.deepEqual([status, w.exists("mine"), w.exists("other")], ["succeeded", true, false]);
});
