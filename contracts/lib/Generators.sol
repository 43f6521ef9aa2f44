// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Curve, Point} from "./Curve.sol";

/// @dev Its code is a STOP byte and then the points H_first … H_(first+count−1).
contract GeneratorPage {
    constructor(uint256 first, uint256 count) {
        bytes memory code = new bytes(1 + 64 * count);
        for (uint256 i = 0; i < count; ++i) {
            Point memory base = Curve.hashToCurve("themis/slot-base", abi.encode(first + i));
            assembly ("memory-safe") {
                mcopy(add(add(code, 0x21), shl(6, i)), base, 0x40)
            }
        }
        assembly ("memory-safe") {
            return(add(code, 0x20), mload(code))
        }
    }
}

/// @title J and H_0 … H_511, derived on chain so that nobody knows a relation between them.
contract Generators {
    uint256 private constant PAGE = 256;

    address private immutable LOW_PAGE;
    address private immutable HIGH_PAGE;
    uint256 private immutable J_X;
    uint256 private immutable J_Y;

    /// @notice There are 512 slot generators. Ask for a range inside them.
    error NoSuchGenerator();

    constructor() {
        LOW_PAGE = address(new GeneratorPage(0, PAGE));
        HIGH_PAGE = address(new GeneratorPage(PAGE, PAGE));
        Point memory j = Curve.hashToCurve("themis/blinding-base", "");
        (J_X, J_Y) = (j.x, j.y);
    }

    /// @notice J, the base of every blinding.
    function blindingBase() external view returns (Point memory) {
        return Point({x: J_X, y: J_Y});
    }

    /// @notice H_first … H_(first+count−1), 64 bytes each.
    function slotBases(uint256 first, uint256 count) external view returns (bytes memory bases) {
        require(first + count <= 2 * PAGE, NoSuchGenerator());
        bases = new bytes(64 * count);
        uint256 low = first >= PAGE ? 0 : (first + count > PAGE ? PAGE - first : count);
        if (low > 0) _copy(LOW_PAGE, first, low, bases, 0);
        if (count > low) _copy(HIGH_PAGE, first + low - PAGE, count - low, bases, low);
    }

    function _copy(address page, uint256 from, uint256 count, bytes memory target, uint256 to) private view {
        assembly ("memory-safe") {
            extcodecopy(page, add(add(target, 0x20), shl(6, to)), add(1, shl(6, from)), shl(6, count))
        }
    }
}
