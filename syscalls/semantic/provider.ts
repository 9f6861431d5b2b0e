import type { ProviderFactory } from "../kit/context.ts";
import { type CanaryGrant, GRANTS, settleGrant } from "./grants.ts";

export const semanticProvider: ProviderFactory = async ({ run, config: { semantic } }) => ({
  ...semantic && semantic.mode !== "off" && (await import("./shadow.ts")).shadowOf(run, semantic),
  // Also when it has been turned off since.
  recover: {
    semantic: () =>
      run.state.table<CanaryGrant>(GRANTS).values().toArray().forEach((grant) =>
        settleGrant(run, grant)
      ),
  },
});
