-- One device: the television leaves through "london" or else "dublin", and is offline after bedtime.
--
--   turnout --port 2080 --list proxy.ini --route-script device.lua
--   turnout explain tv.example --src 192.168.1.30

-- A device that has IPv4 and IPv6 uses both.
local TELEVISION = { ["192.168.1.30"] = true, ["fd00::30"] = true }
local BEDTIME_HOUR, MORNING_HOUR = 22, 7

function route(conn, candidates)
  if not TELEVISION[conn.src_ip] then
    -- Leave it to the rules and the scheduler.
    return nil
  end
  local hour = tonumber(os.date("%H"))
  if hour >= BEDTIME_HOUR or hour < MORNING_HOUR then
    return "reject"
  end
  -- No other upstream is tried. What a rule sends direct, such as the home network, still goes direct.
  return { "london", "dublin" }
end
