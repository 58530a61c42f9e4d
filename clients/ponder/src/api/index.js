import { Hono } from "hono";
import { db } from "ponder:api";
import { sighting } from "ponder:schema";

export default new Hono().get("/sightings", async (request) => request.json(await db.select().from(sighting)));
