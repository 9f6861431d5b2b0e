/** Where the runtime starts inside the fence. What every run needs loads faster when it is named here. */
import "../commands/run.ts";
import "../main.ts";
