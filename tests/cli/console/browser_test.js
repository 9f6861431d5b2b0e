import assert from "node:assert/strict";
import { diffTones } from "../../../cli/console/app/words.ts";
import { launchBrowser, serve } from "../../support/browser.js";
import { rpcService } from "../../support/rpc-service.js";
import { byGoal, call, results, testWith, world } from "../../support/world.js";

const MARKUP = '<img src=x onerror="document.title=1">';

/** A page that keeps its errors and outside requests. With `LIBOS_SCREENSHOTS`, it takes pictures too. */
async function openPage(browser, url) {
  const page = await browser.newPage({ viewport: { width: 1200, height: 900 } });
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => dialog.accept());
  page.on("request", (sent) => sent.url().startsWith(url) || faults.push(sent.url()));
  const folder = Deno.env.get("LIBOS_SCREENSHOTS");
  const shoot = (name) =>
    folder && page.screenshot({ path: `${folder}/${name}.png`, fullPage: true });
  /** Waits for a text. A view that is given a name must also fit a phone. */
  async function see(text, name) {
    await page.getByText(text).first().waitFor();
    if (!name) return;
    await shoot(name);
    await page.setViewportSize({ width: 390, height: 800 });
    assert.equal(await page.evaluate("document.documentElement.scrollWidth"), 390, name);
    await shoot(`${name}-phone`);
    await page.setViewportSize({ width: 1200, height: 900 });
  }
  const click = (name, role = "link") => page.getByRole(role, { name }).first().click();
  return { page, faults, see, click };
}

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
    const { page, faults, see, click } = await openPage(browser, url);
    await page.goto(url);
    await see("Token", "sign-in");
    await page.goto(`${url}/#token=${token}`);
    await see("No runs yet", "runs-empty");
    for (const [view, empty] of [["Inbox", "Nothing waits"], ["Workers", "No workers"]]) {
      await click(view);
      await see(empty, `${view}-empty`);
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
    await see("take effect?", "unknown");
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
      await click(new RegExp(`^${view}$`, "i"));
      await see(text, view);
    }
    assert.doesNotMatch(await page.content(), /hunter2/);
    await click("Undo", "button");
    await see("Files restored: 1, removed: 1");
    assert.match(w.read("src/total.js"), /sum - item/);
    assert.deepEqual([faults, await page.title(), service.log.length], [[], "libos", 1]);
  },
);

const ANSWER = `## Fixed the total

The sign in \`total.js\` was **wrong**: 1 &lt; 2.

- [x] ran the tests
- see [the notes](https://example.com/n?x=1), not [this](javascript:alert(1))

| test | result |
|---|---|
| total | passes |

![pixel](/icon.svg?pixel) ${MARKUP}`;

testWith(
  ["chromium", "bwrap"],
  "in a browser: deny with a reason, see a failure, cost, reasoning and Markdown, and undo the changes",
  async () => {
    await using w = world({
      "src/total.js":
        "export const total = (items) =>\n  items.reduce((sum, item) => sum - item.cents, 0);\n",
      "test.sh": "echo 'expected 500, got -500' >&2; exit 3",
    });
    const message = {
      role: "assistant",
      content: ANSWER,
      reasoning_content: "The reducer subtracts.",
    };
    const usage = { prompt_tokens: 4200, completion_tokens: 310 };
    const turns = [
      { text: "I will run the tests first.", calls: [["run_command", { command: "sh test.sh" }]] },
      call("run_command", { command: "echo exit 0 > test.sh" }),
      call("edit_file", { path: "src/total.js", old: "sum - item", new: "sum + item" }),
      call("write_file", { path: "src/NOTES.md", content: "Totals add.\n" }),
    ];
    const model = w.model(() =>
      turns.shift() ?? Response.json({ usage, choices: [{ message, finish_reason: "stop" }] })
    );
    const profile = { baseUrl: model.url, model: "m", price: { input: 30, output: 150 } };
    const config = w.write("../c.json", JSON.stringify({ models: { m: profile } }));
    const flags = ["--config", config, "--model", "m", "--no-stream", "--allow-write", "src"];
    const { url, token, json } = await serve(w, ...flags, "--allow-run", "*");
    await json("/runs", { goal: "Fix the failing test of the order total" });
    await using browser = await launchBrowser();
    const { page, faults, see, click } = await openPage(browser, url);

    await page.goto(`${url}/#token=${token}`);
    await click("Inbox");
    await see(w.workspace, "inbox-card");
    await see("$ echo exit 0 > test.sh");
    await see("+exit 0");
    await page.getByLabel("Reason for a denial").fill("fix the code, not the test");
    await page.keyboard.press("Enter");
    await see("Nothing waits");
    await click("Runs");
    await see("succeeded", "runs-done");
    await click("Fix the failing test");
    await click(/sh test\.sh.*failed/);
    await see("expected 500, got -500", "failed-command");
    assert.match(results(model)[1], /fix the code, not the test/);
    await see("$0.21");

    const answer = page.locator(".result");
    assert.equal(await answer.getByRole("heading").textContent(), "Fixed the total");
    assert.equal(await answer.getByRole("cell", { name: "passes" }).count(), 1);
    assert.deepEqual(await answer.getByRole("link").allTextContents(), [
      "https://example.com/n?x=1",
    ]);
    assert.equal(await page.locator("main img").count(), 0);
    await see("was wrong: 1 < 2.");
    await see(MARKUP);
    await click(/^transcript$/i);
    await page.getByText("Reasoning").click();
    await see("expected 500, got -500");
    await see("The reducer subtracts.", "reasoning");

    await click(/^changes$/i);
    await see("+  items.reduce((sum, item) => sum + item.cents, 0);", "changes");
    w.write("src/NOTES.md", "The user's own words.");
    await click("Undo", "button");
    await see("It could not be undone", "conflict");
    assert.equal(w.read("src/NOTES.md"), "The user's own words.");
    await click("Undo anyway", "button");
    await see("No changes");
    assert.match(w.read("src/total.js"), /sum - item/);
    assert.deepEqual([faults, await page.title()], [[], "libos"]);
  },
);

Deno.test("a diff's headings are told from its lines by each hunk's counts", () => {
  const diff = ["@@ -1 +1 @@", "--- text", "+++ text", "--- a.bin", "+++ /dev/null", "Binary."];
  assert.deepEqual(diffTones(diff), ["hunk", "removed", "added", "hunk", "hunk", ""]);
});
