-- A traffic quota: an upstream that has carried its daily allowance gets no new connection until midnight.
-- Open connections go on. A reload or a restart begins the count again.
--
--   turnout --port 2080 --list proxy.ini --route-script quota.lua

local GIB = 2 ^ 30

-- By tag. Other upstreams have no limit.
local DAILY_ALLOWANCE = {
  mobile = 2 * GIB,
  satellite = 0.5 * GIB,
}

-- By tag: the day, and the byte count when the upstream was first a candidate on that day.
local counting = {}

local function used_today(proxy)
  local total = proxy.traffic.tx_bytes + proxy.traffic.rx_bytes
  local today = os.date("%Y-%m-%d")
  local since = counting[proxy.tag]
  if since == nil or since.day ~= today then
    since = { day = today, total = total }
    counting[proxy.tag] = since
  end
  return total - since.total
end

function route(conn, candidates)
  -- Candidates come best first, so leaving some out keeps what the scheduler knows about the rest.
  local answer = nil
  for index = #candidates, 1, -1 do
    local allowance = DAILY_ALLOWANCE[candidates[index].tag]
    if allowance and used_today(candidates[index]) >= allowance then
      table.remove(candidates, index)
      answer = candidates
    end
  end
  return answer
end
