"""Block diagrams, fault trees and event trees; failure-mode sheets; apportionment."""
