// From the address to the first rows on screen, in headless Chromium.
import { launchBrowser, serve } from "../../tests/support/browser.js";
import { world } from "../../tests/support/world.js";
import { medians, ratioRow } from "../support/timing.js";
import { addRuns } from "./recovery.js";

export async function measure() {
  await using browser = await launchBrowser();
  await using stack = new AsyncDisposableStack();
  const openers = [];
  for (const scale of [10, 1]) {
    const w = stack.use(world());
    await w.call("now");
    addRuns(w, 10_000 * scale);
    w.model([...Array(10 * scale).fill({ calls: Array(99).fill(["now", {}]) }), "done"]);
    const { run } = await w.run("go");
    const { url, token } = await serve(w);
    const page = await browser.newPage();
    await page.goto(`${url}/#token=${token}`);
    const opener = (path, selector) => async () => {
      await page.goto("about:blank");
      await page.goto(`${url}/#/${path}`);
      await page.waitForSelector(selector);
    };
    openers.push(opener(`runs/${run}`, ".step"), opener("", "tbody tr"));
  }
  const [longRun, manyRuns, shortRun, fewRuns] = await medians(7, ...openers);
  return {
    rows: [
      ratioRow(
        "The console opens a run of 10,000 operations, against one of 1,000",
        longRun,
        shortRun,
        2,
      ),
      ratioRow(
        "The console opens a store of 100,000 runs, against one of 10,000",
        manyRuns,
        fewRuns,
        2,
      ),
    ],
  };
}
