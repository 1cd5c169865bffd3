-- Time of day: "satellite" is free at night, so it leads then, and is kept out of use by day.
--
--   turnout --port 2080 --list proxy.ini --route-script night.lua
--
-- route is called for every connection. docs/lua.md lists what it gets and what it may return.

local TAG = "satellite"
-- In the gateway's local time. The night may span midnight or not.
local FROM_HOUR, UNTIL_HOUR = 23, 6

local function is_night()
  local hour = tonumber(os.date("%H"))
  return (hour - FROM_HOUR) % 24 < (UNTIL_HOUR - FROM_HOUR) % 24
end

function route(conn, candidates)
  for index = 1, #candidates do
    if candidates[index].tag == TAG then
      local satellite = table.remove(candidates, index)
      if is_night() then
        table.insert(candidates, 1, satellite)
      end
      return candidates
    end
  end
  -- The rules do not allow it for this connection, so there is nothing to change.
  return nil
end
