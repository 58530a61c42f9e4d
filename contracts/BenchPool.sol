// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

interface IToken {
    function balanceOf(address account) external view returns (uint256);
    function transfer(address to, uint256 value) external returns (bool);
    function transferFrom(address from, address to, uint256 value) external returns (bool);
}

/// The exchange that `bcube bench --load swap` deploys. A swap does the work of one on a Uniswap V2 pair: two token
/// transfers, two balance reads, a price accumulator and four events. It has no liquidity shares, so it is only a load.
contract BenchPool {
    IToken private immutable sold;
    IToken private immutable bought;
    uint112 public soldReserve;
    uint112 public boughtReserve;
    uint32 private pricedAt;
    uint256 public priceSum = 1;

    event Sync(uint112 soldReserve, uint112 boughtReserve);
    event Swap(address indexed sender, uint256 amountIn, uint256 amountOut, address indexed to);

    /// Its address must hold some of both tokens already.
    constructor(IToken sold_, IToken bought_) {
        (sold, bought) = (sold_, bought_);
        (soldReserve, boughtReserve) = (held(sold_), held(bought_));
        pricedAt = uint32(block.timestamp);
    }

    /// Keeps the product of the reserves, after a fee of 0.3%.
    function swap(uint256 amountIn, address to) external {
        uint256 amountOut = (amountIn * 997 * boughtReserve) / (uint256(soldReserve) * 1000 + amountIn * 997);
        require(amountOut > 0, "too little");
        require(sold.transferFrom(msg.sender, address(this), amountIn) && bought.transfer(to, amountOut));
        if (pricedAt != uint32(block.timestamp)) {
            priceSum += ((uint256(boughtReserve) << 112) / soldReserve) * (uint32(block.timestamp) - pricedAt);
        }
        (soldReserve, boughtReserve, pricedAt) = (held(sold), held(bought), uint32(block.timestamp));
        emit Sync(soldReserve, boughtReserve);
        emit Swap(msg.sender, amountIn, amountOut, to);
    }

    function held(IToken token) private view returns (uint112) {
        return uint112(token.balanceOf(address(this)));
    }
}
