import assert from "node:assert/strict";
import { secretByContent, secretLinkTargets } from "../../../syscalls/files/secrets.ts";
import { call, results, until, world } from "../../support/world.js";

Deno.test("a settings file is secret once it holds a credential, and not for naming a variable", async () => {
  const key = "-----BEGIN PRIVATE KEY-----";
  const cases = [
    [".npmrc", "//r.example/:_authToken=npm_abc", "//r.example/:_authToken=${NPM_TOKEN}"],
    [".npmrc", "\ufeffa=1\r\n_password = cGFzcw==", "; _auth=old\nalways-auth=true\n_auth = ${A}"],
    [".yarnrc.yml", 'npmAuthToken: "abc"', 'npmAuthToken: "${TOKEN}"'],
    ["pip.conf", "index-url = https://me:pw@r.example/", "index-url = https://r.example:8443/@x"],
    ["auth.json", '{"github-oauth": {"github.com": "abc"}}', '{"password": "Your password"}'],
    ["settings.xml", "<password>pw</password>", "<password>${env.PW}</password>"],
    ["deploy_key", key, "ssh-ed25519 AAAA"],
    ["github_rsa", key, ""],
    ["secrets.yaml", "db_password: hunter2", "db_password: ENC[AES256_GCM,data:x]\ntoken: ${T}"],
    ["credentials.json", '{"apiKey": "sk-12345678"}', '{"password": "Your password"}'],
    ["prod.tfvars", 'admin_password = "hunter2"', 'region = "eu-west-1"'],
    ["terraform.tfstate", '{"password": "hunter2"}', '{"password": ""}'],
    ["server.pem", key, "-----BEGIN CERTIFICATE-----"],
    ["service-account.json", `{"private_key": "${key}"}`, '{"client_secret": "Client secret"}'],
  ];
  await using w = world();
  for (const [name, secret, plain] of cases) {
    assert.equal(secretByContent(w.write(name, secret)), true, secret);
    assert.equal(secretByContent(w.write(name, plain)), false, plain);
  }
  assert.equal(secretByContent(w.write("node_modules/a/test.pem", key)), false);
});

Deno.test("what a secret's name links to, and a file with a token, are secret to every file Tool", async () => {
  const paths = ["config/dev.conf", "config/npm", "cloud/credentials", ".npmrc"];
  await using w = world({
    ...Object.fromEntries(paths.map((path) => [path, "_authToken=hunter2"])),
    "app/plain": "_authToken=public",
  });
  Deno.symlinkSync("../config/dev.conf", w.path("app/.env"));
  Deno.symlinkSync("../config/npm", w.path("app/.npmrc"));
  Deno.symlinkSync("cloud", w.path(".aws"));
  const model = w.model([
    call("search_files", { pattern: "_authToken" }),
    ...paths.map((path) => call("read_file", { path })),
    call("edit_file", { path: paths[0], old: "_authToken=hunter3", new: "" }),
    "ok",
  ]);
  await w.run("go", { prompt: false, rules: { allow: { write: ["."] } } });
  assert.match(results(model)[0], /^app\/plain:1:.*\n\[4 labelled/);
  for (const text of results(model).slice(1)) assert.match(text, /withheld/);
  assert.doesNotMatch(JSON.stringify(model.requests), /hunter2/);

  const rules = { labels: [{ path: paths[0], sensitivity: "normal" }] };
  const cleared = w.model([call("read_file", { path: paths[0] }), "ok"]);
  await w.run("go", { rules });
  assert.match(results(cleared)[0], /hunter2/);
});

Deno.test("a link that is made, moved or removed during a run is noticed, deep in a tree too", async () => {
  const folders = Array.from({ length: 100 }, (_, i) => [`d${i}/deep/conf`, ""]);
  await using w = world({ ...Object.fromEntries(folders), a: "", b: "" });
  const targets = async () => [...await secretLinkTargets(w.workspace)].sort();
  assert.deepEqual(await targets(), []);
  Deno.symlinkSync("a", w.path(".env"));
  assert.deepEqual(await targets(), [w.path("a")]);
  Deno.removeSync(w.path(".env"));
  Deno.symlinkSync("b", w.path(".env"));
  assert.deepEqual(await targets(), [w.path("b")]);
  Deno.removeSync(w.path(".env"));
  Deno.symlinkSync("conf", w.path("d99/deep/.env"));
  await until(async () => (await targets()).join() === w.path("d99/deep/conf"));
});
