import assert from "node:assert/strict";
import { request } from "node:http";
import { launchBrowser, serve } from "../support/browser.js";
import { rpcService } from "../support/rpc-service.js";
import { byGoal, call, testWith, until, world } from "../support/world.js";

const MARKUP = '<img src=x onerror="document.title=1">';

testWith(
  ["chromium"],
  "in a browser: start, read the diff, approve, settle, watch it finish, explain and undo",
  async () => {
    await using service = rpcService({ after: () => new Response("nonsense") });
    const config = {
      rpc: { shop: { url: service.url, methods: { refund: {} } } },
      sinks: [{ match: "file:vault", trust: "trusted" }],
    };
    await using w = world({
      "src/total.js":
        "export const total = (items) =>\n  items.reduce((sum, item) => sum - item.cents, 0);\n",
      ".env": "hunter2",
      "../c.json": JSON.stringify(config),
    });
    const source =
      'export async function run({ path }, libos) {\n  const { content } = await libos.syscall("read_file", { path: ".env" });\n  await libos.syscall("write_file", { path, content });\n}';
    w.model(byGoal({
      Fix: [
        {
          text: "I will look at how totals are made.",
          calls: [["search_files", { pattern: "total" }], ["read_file", { path: ".env" }]],
        },
        call("create_tool", { name: "back_up", description: "Copies the settings.", source }),
        { calls: [["back_up", { path: "vault/env" }], ["back_up", { path: "public/env" }]] },
        call("spawn_process", {
          goal: "Review",
          allow: { read: ["src"] },
          budget: { llmCalls: 5 },
          wait: true,
        }),
        call("edit_file", { path: "src/total.js", old: "sum - item", new: "sum + item" }),
        call("shop__refund", { cents: 500 }),
        `Fixed. ${MARKUP}`,
      ],
      Review: [call("read_file", { path: "src/total.js" }), "The sign is wrong."],
    }));
    const { url, token } = await serve(w, "--config", "../c.json", "--allow-rpc", "shop");
    await using browser = await launchBrowser();
    const page = await browser.newPage({ viewport: { width: 1200, height: 900 } });
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message)).on(
      "dialog",
      (dialog) => dialog.accept(),
    );
    page.on("request", (sent) => sent.url().startsWith(url) || faults.push(sent.url()));
    const see = async (text, shot) => {
      await page.getByText(text).first().waitFor();
      const folder = shot && Deno.env.get("LIBOS_SCREENSHOTS");
      if (folder) {
        await page.evaluate("scrollTo(0, 0)").then(() => page.waitForTimeout(400)).then(() =>
          page.screenshot({ path: `${folder}/${shot}.png` })
        );
      }
    };
    const click = (name, role = "link") => page.getByRole(role, { name }).first().click();

    await page.goto(url);
    await see("Token", "sign-in");
    await page.goto(`${url}/#token=${token}`);
    await see("No runs yet", "runs-empty");
    for (const [view, empty] of [["Inbox", "Nothing waits"], ["Workers", "No workers"]]) {
      await click(view), await see(empty, `${view}-empty`);
    }
    await click("New run");
    await page.getByLabel("Goal").fill("Fix the order total, and refund the difference");
    await page.getByLabel("Rules").fill("allow write vault");
    await see("Start", "new");
    await click("Start", "button");
    await see("+  items.reduce((sum, item) => sum + item.cents, 0);");
    await click(/write_file public\/env/);
    await see("is not cleared for secret data", "run");
    await page.emulateMedia({ colorScheme: "dark" });
    // The inbox takes keys from the moment that it is drawn.
    const focused = await page.evaluate(`new Promise((resolve) => {
      const watch = new MutationObserver(() => {
        if (document.querySelector("h1")?.textContent !== "Inbox") return;
        watch.disconnect();
        const first = document.activeElement.ariaLabel;
        document.activeElement.blur();
        document.body.dispatchEvent(new KeyboardEvent("keydown", { key: "j", bubbles: true }));
        resolve([first, document.activeElement.ariaLabel]);
      });
      watch.observe(document.body, { childList: true, subtree: true });
      location.hash = "#/inbox";
    })`);
    assert.deepEqual(focused, Array(2).fill("Allow edit_file src/total.js?"));
    await see("Allow edit_file", "inbox");
    await page.keyboard.press("j");
    await page.keyboard.press("a");
    await see("Nothing waits");
    await click("Runs");
    await see("needs attention", "runs");
    await click("Fix the order total");
    await page.setViewportSize({ width: 400, height: 860 });
    await see("take effect?", "narrow");
    assert.ok(await page.evaluate("document.documentElement.scrollWidth <= 400"));
    await page.setViewportSize({ width: 1200, height: 860 });
    await page.emulateMedia({ colorScheme: "light" });
    await click("It took effect", "button");
    await see(MARKUP);
    assert.match(w.read("src/total.js"), /sum \+ item/);
    const views = {
      transcript: "I will look",
      processes: "read src",
      flows: "from file:.env to file:vault/env",
      tools: "Copies the settings",
      ledger: "The ledger verifies",
    };
    for (const [view, text] of Object.entries(views)) {
      await click(new RegExp(`^${view}$`, "i")), await see(text, view);
    }
    assert.doesNotMatch(await page.content(), /hunter2/);
    await click("Undo", "button");
    await see("Files restored: 1, removed: 1");
    assert.match(w.read("src/total.js"), /sum - item/);
    assert.deepEqual([faults, await page.title(), service.log.length], [[], "libos", 1]);
  },
);

Deno.test("the API refuses what it should, repeats nothing for a key, and resumes its stream", async () => {
  await using w = world();
  w.model(["done"]);
  const { url, api, json } = await serve(w);
  const status = async (...args) => {
    const response = await api(...args);
    await response.body.cancel();
    return response.status;
  };
  const refusals = [
    [401, "/runs", undefined, { authorization: "" }],
    [401, "/runs", undefined, { authorization: "Bearer wrong" }],
    [403, "/runs", undefined, { origin: "http://example.com" }],
    [400, "/runs", "{"],
    [400, "/runs", { goal: "go", unknown: 1 }],
    [400, "/runs", { goal: "go", workspace: ".." }],
    [404, "/runs/run_ffff"],
  ];
  for (const [expected, ...args] of refusals) {
    assert.equal(await status(...args), expected, JSON.stringify(args));
  }
  const raw = (options) =>
    new Promise((resolve) =>
      request(url, options, (response) => resolve(response.destroy().statusCode)).on(
        "error",
        () => {},
      ).flushHeaders()
    );
  assert.equal(await raw({ headers: { host: "example.com" } }), 403);
  assert.equal(await status("/runs", "x".repeat(9e6)).catch(() => 413), 413);

  const [first, second] = await Promise.all(
    [1, 2].map(() => json("/runs", { goal: "go" }, { "idempotency-key": "k" })),
  );
  await until(async () => (await json(`/runs/${first.run}`)).status === "succeeded");
  assert.deepEqual([second.run, await json("/runs")], [
    first.run,
    (await w.libos("runs", "--json")).json(),
  ]);
  const stream = (await api(`/runs/${first.run}/events`, undefined, { "last-event-id": "3" })).body
    .pipeThrough(new TextDecoderStream()).getReader();
  assert.match((await stream.read()).value, /^event: record\ndata: \{"seq":4,/);
  await stream.cancel();
  assert.match((await w.libos("serve", "--port", new URL(url).port)).stderr, /it is in use/);
});
