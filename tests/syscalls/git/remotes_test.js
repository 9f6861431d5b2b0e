import assert from "node:assert/strict";
import { certificateIn } from "../../support/certificate.js";
import { asUser, fails, repository, rules, succeeds } from "../../support/git.js";
import { gitServer } from "../../support/git-server.js";

const push = (w) => w.call("git_push", {}, { rules });

Deno.test("a push over HTTPS logs in by the user's helper, and is in doubt only once it was sent", async () => {
  await using w = repository({ a: "1" });
  const { certFile, tls } = certificateIn(w.home);
  let answer = () => {};
  await using server = gitServer(w.root, tls, (request) => answer(request));
  w.git("remote", "set-url", "origin", `https://${server.host}/remote.git`);
  fails(await push(w), "failed", /certificate/);
  w.env.GIT_SSL_CAINFO = certFile;
  fails(await push(w), "failed", /needs a credential\.helper/);
  w.env.GH_TOKEN = "hunter2";
  const helper = '!f() { echo username=me; echo "password=$GH_TOKEN"; }; f';
  w.git("config", "--global", "credential.helper", helper);
  answer = () => new Response(null, { status: 403 });
  fails(await push(w), "failed", /403/);
  answer = ({ method }) => method === "POST" ? new Response(null, { status: 502 }) : undefined;
  assert.equal((await push(w)).summary.status, "needs_attention");

  answer = () => {};
  asUser(w, "git lfs install; git lfs track '*.bin'; git add .; save x.bin large");
  succeeds(await push(w));
  assert.deepEqual([w.remote("rev-parse", "main"), server.large.size], [
    w.git("rev-parse", "main"),
    1,
  ]);
});

Deno.test("a push that a server declines gives its reason, and one that reached one address of two is in doubt", async () => {
  await using w = repository({ a: "1" });
  const hook = w.write(
    "../remote.git/hooks/pre-receive",
    "#!/bin/sh\necho main is protected; exit 1",
  );
  Deno.chmodSync(hook, 0o755);
  fails(await push(w), "conflict", /declined\)\nremote: main is protected/);
  Deno.removeSync(hook);
  w.git("remote", "set-url", "--add", "origin", "../absent.git");
  assert.equal((await push(w)).summary.status, "needs_attention");
});
