/** The globals that cost time to compile. The prelude asks for each when it is first used. */
import clone from "./globals/clone.js" with { type: "text" };
import console from "./globals/console.js" with { type: "text" };
import locale from "./globals/locale.js" with { type: "text" };
import random from "./globals/random.js" with { type: "text" };
import text from "./globals/text.js" with { type: "text" };
import url from "./globals/url.js" with { type: "text" };

export const LIBRARIES: ReadonlyMap<unknown, string> = new Map(
  Object.entries({ clone, console, locale, random, text, url }),
);
