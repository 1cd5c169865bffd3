-- Spare upstreams that are paid for by the byte: once one has carried its allowance, it becomes the last resort.
-- Byte counts start at zero when Turnout starts.

local GIB = 2 ^ 30

-- By tag. Other upstreams have no limit.
local ALLOWANCE = {
  mobile = 20 * GIB,
  satellite = 5 * GIB,
}

local LAST_RESORT = 100000
local announced = {}

function calc_score(proxy, delay)
  if delay == nil then
    return nil
  end
  local score = math.floor(delay * 1000) + proxy.config.score_base
  local used = proxy.traffic.tx_bytes + proxy.traffic.rx_bytes
  if used < (ALLOWANCE[proxy.tag] or math.huge) then
    return score
  end

  if not announced[proxy.tag] then
    announced[proxy.tag] = true
    -- print writes to Turnout's log.
    print(string.format("%s has used its allowance: %.1f GiB", proxy.tag, used / GIB))
  end
  return score + LAST_RESORT
end
