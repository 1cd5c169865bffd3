/** Takes the same time whichever part is wrong. */
export function checkPassword(users: ReadonlyMap<string, string>, username: string, password: string): boolean {
  const { hash, timingSafeEqual } = process.getBuiltinModule("node:crypto");
  const expected = users.get(username);
  const matches = timingSafeEqual(hash("sha256", password, "buffer"), hash("sha256", expected ?? "", "buffer"));
  return matches && expected !== undefined;
}
