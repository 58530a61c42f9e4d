import { ponder } from "ponder:registry";
import { sighting } from "ponder:schema";

ponder.on("Workload.write()", ({ event, context }) =>
  context.db.insert(sighting).values({ id: event.id, what: `call of ${event.args[1]}` }),
);

ponder.on("Workload:Wrote", ({ event, context }) =>
  context.db.insert(sighting).values({ id: event.id, what: `event of ${event.args.value}` }),
);
