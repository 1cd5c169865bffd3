// The program that redirect.ts runs in its namespace. The gateway's usual port is free there, as the rules need.
import { startStage } from "./stage.js";
import { visitUnaware } from "./visitor.js";

const { running } = await startStage();
if (!running.aborted) process.stdout.write(await visitUnaware(), () => process.exit(0));
