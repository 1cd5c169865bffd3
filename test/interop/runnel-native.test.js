// runnel's native modes, against its own server.
import { needsRunnel } from "../support/runnel.js";
import { ONE_CLOSE, runnelContract, runnelPeer } from "../support/runnel-contract.js";
import { udpContract } from "../support/udp-contract.js";

runnelContract("native-http", [
  "only the server's reset stays a reset",
  "a download's last bytes may wait for its end",
]);
runnelContract("native-mux", [...ONE_CLOSE, "a stalled reader is reset if it holds up others"]);

// Each flow has a socket of its own on the server.
const without = ["one socket has one outside port"];
udpContract("native-http to runnel", { ...needsRunnel, without }, (t, lab) => runnelPeer(t, lab, "native-http"));
