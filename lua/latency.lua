-- The smallest useful score script: rank upstreams by their last probe alone.
--
--   turnout --port 2080 --list proxy.ini --score-script latency.lua
--
-- calc_score is called after every probe. `delay` is in seconds, or nil if the probe failed.
-- A lower score is better, and nil means "down". docs/lua.md lists what `proxy` holds.

function calc_score(proxy, delay)
  if delay == nil then
    return nil
  end
  return math.floor(delay * 1000) + proxy.config.score_base
end
