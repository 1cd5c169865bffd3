-- For flaky links: rank by the median of recent probes, forgive one lost probe, and punish broken connections.

local PROBES_KEPT = 5
local POINTS_PER_ERROR = 50

-- Variables out here last from call to call, until the script is reloaded.
local recent = {}

local function median(values)
  local sorted = { table.unpack(values) }
  table.sort(sorted)
  return sorted[(#sorted + 1) // 2]
end

function calc_score(proxy, delay)
  local status = proxy.status
  if delay == nil then
    -- status still describes the probe before this one. A delay of -1 says that it failed too.
    if status.delay == -1 then
      recent[proxy.tag] = nil
      return nil
    end
    return status.score
  end

  local delays = recent[proxy.tag] or {}
  recent[proxy.tag] = delays
  table.insert(delays, delay)
  if #delays > PROBES_KEPT then
    table.remove(delays, 1)
  end
  return math.floor(median(delays) * 1000) + proxy.config.score_base + POINTS_PER_ERROR * status.errors16
end
