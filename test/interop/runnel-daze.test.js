// runnel's daze modes, against its own server.
import { ONE_CLOSE, runnelContract } from "../support/runnel-contract.js";

runnelContract("daze-ashe", ONE_CLOSE);
runnelContract("daze-baboon", ONE_CLOSE);
runnelContract("daze-czar", [...ONE_CLOSE, "large transfers go one way at a time"]);
