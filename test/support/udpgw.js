// udpgw frames for tests, in both framings. They share no code with the product.
import ipaddr from "ipaddr.js";
import { socksAddress } from "./socks.js";
import { unwrapDatagram } from "./socks-udp.js";

const big = (number) => [number >> 8, number & 255];
const little = (number) => big(number).reverse();

/** `frame({ id, to, payload, flags })` is data if it has `to`. `read(wire)` gives `{ flags, id, host, port, text }`. */
export const udpgw = {
  tun2proxy: {
    frame({ id, to, payload = "", flags = 2 }) {
      const body = [flags, ...big(id), ...(to ? socksAddress(to) : []), ...Buffer.from(payload)];
      return Buffer.from([...big(body.length), ...body]);
    },
    async read(wire) {
      const body = await wire.read((await wire.read(2)).readUInt16BE());
      const { host, port, text } = body[0] === 2 ? unwrapDatagram(body) : {};
      return { flags: body[0], id: body.readUInt16BE(1), ...(host && { host, port, text }) };
    },
  },
  badvpn: {
    frame({ id, to, payload = "", flags = 0 }) {
      const address = to ? [...ipaddr.parse(to.host).toByteArray(), ...big(to.port)] : [];
      const body = [flags | (address.length > 6 ? 8 : 0), ...little(id), ...address, ...Buffer.from(payload)];
      return Buffer.from([...little(body.length), ...body]);
    },
    async read(wire) {
      const body = await wire.read((await wire.read(2)).readUInt16LE());
      const head = { flags: body[0], id: body.readUInt16LE(1) };
      if (body[0] & 1) return head;
      const end = body[0] & 8 ? 19 : 7;
      const host = ipaddr.fromByteArray([...body.subarray(3, end)]).toString();
      return { ...head, host, port: body.readUInt16BE(end), text: String(body.subarray(end + 2)) };
    },
  },
};
