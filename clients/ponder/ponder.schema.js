import { onchainTable } from "ponder";

export const sighting = onchainTable("sighting", (column) => ({ id: column.text().primaryKey(), what: column.text() }));
